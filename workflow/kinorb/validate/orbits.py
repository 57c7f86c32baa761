"""The selection of one satellite's orbit, and its interpolation to any time."""

from dataclasses import replace

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Times, Vectors, run_bounds
from kinorb.geodesy.helmert import itrf_of
from kinorb.geodesy.interpolation import (
    SPARSEST_NS,
    bracket,
    first_nodes,
    follows_without_gap,
    interpolate_orbit,
    steady_steps_ns,
)
from kinorb.geodesy.time import SECOND_NS, sampling_ns


def select_satellite(orbit: Ephemeris, sp3_id: str) -> Ephemeris:
    """Return the orbit of the only satellite in an ephemeris, or of `sp3_id` among several.

    Only epochs with a position are kept, each once and in order of time. Raises InputError if there
    are several satellites and none is `sp3_id`.
    """
    names = [str(name) for name in np.unique(orbit.satellite)]
    if sp3_id in names:
        # GNV1B has no SP3 name, and may be mixed with SP3 files of the same satellite.
        orbit = orbit.take(np.isin(orbit.satellite, [sp3_id, "L00"]))
    elif len(names) > 1:
        wanted = f"none is {sp3_id}" if sp3_id else "an orbit of one satellite is needed"
        raise InputError(orbit.files, f"there are {len(names)} satellites, and {wanted}")
    orbit = orbit.take(np.isfinite(orbit.position_m[:, 0]))
    order = np.argsort(orbit.time_ns, kind="stable")
    return follow_sampling(orbit.take(order[np.diff(orbit.time_ns[order], prepend=-1) > 0]))


def follow_sampling(orbit: Ephemeris) -> Ephemeris:
    """Return a sorted orbit whose `step_ns` follows its sampling, so that a sparser part is no gap.

    A file states only one interval, also where its sampling changes.
    """
    step_ns = steady_steps_ns(orbit.time_ns, orbit.step_ns)
    # A file that is too sparse throughout for `steady_steps_ns` keeps its own interval.
    return replace(orbit, step_ns=np.where(orbit.step_ns > SPARSEST_NS, orbit.step_ns, step_ns))


def frame_name(orbit: Ephemeris) -> str:
    """Return the name of an orbit's reference frame, as its files give it.

    Frames of different datums are all listed, joined by "and", so that the frame counts as unknown.
    """
    names = [origin.frame for origin in orbit.origins if origin.frame]
    frames = {itrf_of(name) or name: name for name in names}  # one name for each datum
    return " and ".join(sorted(frames.values()))


def orbit_at(orbit: Ephemeris, time_ns: Times, *, noisy: bool = False) -> tuple[Vectors, Vectors]:
    """Interpolate an orbit to these times, and return its positions and inertial velocities.

    Both are NaN in a gap, and in a run of epochs too short for the polynomial.

    A polynomial passes through its nodes, so it neither smooths nor shifts the orbit. Near the
    middle of its nodes it does not amplify their noise either. Towards the ends of a run it does,
    so a `noisy` orbit is evaluated only where that factor is at most 1.3.
    """
    step_ns = orbit.step_ns
    points = 8 if step_ns.max(initial=sampling_ns(orbit.time_ns)) <= 30 * SECOND_NS else 10
    joined = follows_without_gap(orbit.time_ns, step_ns) & ~orbit.manoeuvre
    # Nodes that crowd on one side amplify their noise, so a change of sampling ends a run.
    ratio = np.maximum(step_ns[1:], step_ns[:-1]) / np.minimum(step_ns[1:], step_ns[:-1]).clip(1)
    joined[1:] &= ratio <= (1.5 if noisy else 3)
    left, inside = bracket(orbit.time_ns, joined, time_ns)
    if noisy and len(orbit):
        first, last = (bound[left] for bound in run_bounds(~joined))
        inside &= np.minimum(left - first, last - left - 1) >= points // 2 - 3
    start = first_nodes(left, inside, joined, points)
    return interpolate_orbit(orbit.time_ns, orbit.position_m, start, time_ns, points)
