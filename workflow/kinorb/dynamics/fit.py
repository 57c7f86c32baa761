"""The reduced-dynamic orbit: a kinematic solution, fitted under forces and small accelerations."""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.dynamics.accelerations import CONSTANT, CORE, POSITION, Accelerations, Steps
from kinorb.dynamics.field import Field, check_zero_coefficients, choose_degree
from kinorb.dynamics.manoeuvres import (
    ImpulseTest,
    Manoeuvre,
    free_velocity_at_peaks,
    list_manoeuvres,
)
from kinorb.dynamics.path import (
    FEWEST_EPOCHS,
    LONGEST_STEP_NS,
    NoOrbitError,
    Path,
    first_path,
    nearest_nodes,
)
from kinorb.dynamics.phases import Channels, Phases
from kinorb.dynamics.smoother import Measurements, Smoothed, smooth
from kinorb.formats.icgem import GravityModel
from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import Axes, Flags, Integers, Scalars, Times, Vectors, changes, length
from kinorb.geodesy.time import DAY_NS, SECOND_NS, iso, sampling_ns

_MOST_ROUNDS = 60
_FURTHEST_NS = 300 * SECOND_NS  # beyond this, neighbours give no first velocity
_SETTLED_M = 0.5  # the error of a step's linearisation is a few thousandths of it
_THINNED_S = 180.0  # the spacing of the epochs from which the accelerations' sigmas are estimated
_SIZE_TOLERANCE = 1.1  # those sigmas have converged when they change by less than this factor


class _NoConvergenceError(Exception):
    """The error raised when the fit's rounds run out before the path stands still."""


@dataclass(frozen=True, kw_only=True)
class States(Rows):
    """A reduced-dynamic orbit's Earth-fixed positions and velocities, at evenly spaced epochs."""

    position_m: Vectors
    velocity_m_s: Vectors
    covariance_m2: Axes
    bridged: Flags  # there are no phases at this epoch
    manoeuvre: Flags  # the velocity was set free in the step before or after this epoch


@dataclass(frozen=True)
class DynamicOrbit:
    """A reduced-dynamic orbit, with the empirical accelerations and manoeuvres of its fit."""

    states: States
    degree: int  # of the field, as far as it was used
    # Radial, along-track and cross-track.
    size_m_s2: Scalars  # the sigma of the varying accelerations
    drag_m_s2: Scalars  # its further part at the lowest height; zero unless the orbit is eccentric
    constant_m_s2: Scalars
    constant_sigma_m_s2: Scalars
    manoeuvres: list[Manoeuvre]


def fit_orbit(phases: Phases, gravity: GravityModel, interval_ns: int) -> DynamicOrbit:
    """Fit a reduced-dynamic orbit to the phases of a kinematic solution.

    The orbit's epochs are `interval_ns` apart, or as far as the phases' epochs if that is longer.
    The phases' epochs may lie off its grid. Raises NoOrbitError if they cannot be fitted.
    """
    epoch_ns, row = np.unique(phases.time_ns, return_index=True)
    _require_enough_epochs(epoch_ns)

    # A first orbit through the kinematic positions, and the field that it feels.
    grid_ns, steps_per_interval = _lay_out_nodes(epoch_ns, interval_ns)
    path = first_path(grid_ns, epoch_ns, phases.position_m[row])
    lowest_m = float(length(phases.position_m[row]).min())
    degree = choose_degree(gravity, lowest_m)
    field = Field.of(gravity, int(epoch_ns[0] + epoch_ns[-1]) // 2, degree)
    check_zero_coefficients(field, lowest_m, gravity.origin.file)

    # The phases as measurements, of one epoch for each node.
    first_at_node = changes(nearest_nodes(grid_ns, epoch_ns)[0])
    channels = Channels(phases.take(np.isin(phases.time_ns, epoch_ns[first_at_node])), path, CORE)
    observed = np.bincount(channels.node, minlength=len(grid_ns)) > 0

    try:
        path, accelerations, smoothed = _iterate_to_convergence(path, field, channels, observed)
    except (_NoConvergenceError, np.linalg.LinAlgError):  # a diverging filter loses its digits
        raise NoOrbitError(_describe_non_convergence(epoch_ns)) from None
    states = _earth_fixed_states(path, smoothed, observed, accelerations)
    return DynamicOrbit(
        states=states.take(np.arange(0, len(grid_ns), steps_per_interval)),
        degree=degree,
        size_m_s2=accelerations.size_m_s2[0],
        drag_m_s2=accelerations.size_m_s2[1:].sum(axis=0),
        constant_m_s2=smoothed.state[-1, CONSTANT],
        constant_sigma_m_s2=np.sqrt(np.diag(smoothed.covariance[-1])[CONSTANT]),
        manoeuvres=list_manoeuvres(accelerations, smoothed, path),
    )


def _require_enough_epochs(epoch_ns: Times) -> None:
    """Raise NoOrbitError if the epochs are too few, or too far apart, for a fit under forces."""
    if len(epoch_ns) < FEWEST_EPOCHS:
        raise NoOrbitError(f"{len(epoch_ns)} usable epochs are too few for a fit under forces")
    apart_ns = sampling_ns(epoch_ns)
    if apart_ns > _FURTHEST_NS:
        raise NoOrbitError(
            f"the epochs are {apart_ns / SECOND_NS:g} s apart, and a fit under forces needs them "
            f"at most {_FURTHEST_NS // SECOND_NS} s apart"
        )


def _iterate_to_convergence(
    path: Path, field: Field, channels: Channels, observed: Flags
) -> tuple[Path, Accelerations, Smoothed]:
    """Run Gauss-Newton rounds until the path stands still and no manoeuvre is left to find.

    Each round also estimates the sigmas of the empirical accelerations. `observed` flags the nodes
    that have phases. Returns the path, the accelerations' model and the last smoother run. Raises
    _NoConvergenceError if the rounds do not converge.
    """
    accelerations = Accelerations.first_guess(path)
    stride = _thinning_stride(np.flatnonzero(observed), path.step_s)
    if accelerations.follows_height:  # drag at perigee changes too fast for thinned steps
        stride = sampling_ns(np.flatnonzero(observed))
    for iteration in range(_MOST_ROUNDS):
        path = path.under(field)
        steps = Steps.from_path(path)
        measured = channels.linearise_about(path)
        if iteration == 0:
            accelerations = _start_sigmas_from_first_day(accelerations, steps, measured, stride)
        accelerations = _estimate_acceleration_sigmas(accelerations, steps, measured, stride)
        smoothed = smooth(accelerations.build_motion(steps), measured)
        path = path.moved(smoothed.state)
        test = ImpulseTest.from_smoothed(smoothed)
        if not length(smoothed.state[:, POSITION]).max() < _SETTLED_M:
            continue  # the errors of the linearisation would look like a manoeuvre
        if not test.fails:
            return path, accelerations, smoothed
        accelerations = free_velocity_at_peaks(accelerations, test, observed, path.step_s)
    raise _NoConvergenceError


def _describe_non_convergence(epoch_ns: Times) -> str:
    """Return the message for a fit that does not converge, naming the longest gap if it is long."""
    before = int(np.diff(epoch_ns).argmax())
    start_ns, end_ns = epoch_ns[before : before + 2]
    if end_ns - start_ns <= _FURTHEST_NS:
        return "the positions obey no orbit: the fit under forces does not settle"
    return (
        f"the fit under forces does not settle. The gap from {iso(start_ns)} to {iso(end_ns)} may "
        "be too long to bridge, or hold a large manoeuvre: solve the spans before and after it "
        "separately"
    )


def _estimate_acceleration_sigmas(
    accelerations: Accelerations, steps: Steps, measured: Measurements, stride: int
) -> Accelerations:
    """Return the accelerations' model with the sigmas that are likeliest for the data.

    Only every `stride`-th node is used: epochs some minutes apart show the sigmas as well as all,
    and sooner. The iteration stops early if it detects a manoeuvre.
    """
    steps = steps.thin(stride)
    measured = measured.thin(stride)
    for _ in range(_MOST_ROUNDS):
        smoothed = smooth(accelerations.thin(stride).build_motion(steps), measured)
        if ImpulseTest.from_smoothed(smoothed).fails:
            break  # a manoeuvre must be found first, as it would swell the size
        before_m_s2 = accelerations.size_m_s2
        accelerations = accelerations.update_sigmas(smoothed, steps.step_s, stride)
        if np.abs(np.log(accelerations.size_m_s2 / before_m_s2)).max() < np.log(_SIZE_TOLERANCE):
            break
    return accelerations


def _start_sigmas_from_first_day(
    accelerations: Accelerations, steps: Steps, measured: Measurements, stride: int
) -> Accelerations:
    """Return the accelerations' model with starting sigmas estimated from the arc's first day.

    That spares an arc of several days most rounds over its whole length. The model is returned
    unchanged for an arc of two days or less, or if the whole arc then seems to hold a manoeuvre.
    Only every `stride`-th node is used.
    """
    day_steps = round(DAY_NS / SECOND_NS / steps.step_s)
    if len(steps.forcing) <= 2 * day_steps:
        return accelerations
    first_day = _estimate_acceleration_sigmas(
        accelerations.first_steps(day_steps),
        Steps(steps.transition[:day_steps], steps.forcing[:day_steps], steps.step_s),
        Measurements(**{name: values[: day_steps + 1] for name, values in vars(measured).items()}),
        stride,
    )
    start = replace(accelerations, size_m_s2=first_day.size_m_s2)
    steps = steps.thin(stride)
    smoothed = smooth(start.thin(stride).build_motion(steps), measured.thin(stride))
    # After a quiet first day, a rougher one must not be taken for a manoeuvre.
    if ImpulseTest.from_smoothed(smoothed).fails:
        return accelerations
    return start.update_sigmas(smoothed, steps.step_s, stride)


def _thinning_stride(node: Integers, step_s: float) -> int:
    """Return by how many steps to thin the nodes, for estimating the accelerations' sigmas.

    `node` holds the indices of the nodes that have phases. The result is a multiple of their
    spacing that gives up to three minutes, but leaves 30 nodes.
    """
    spacing = sampling_ns(node)
    return spacing * max(min(int(_THINNED_S / step_s / spacing), len(node) // 30), 1)


def _lay_out_nodes(epoch_ns: Times, interval_ns: int) -> tuple[Times, int]:
    """Return the times of the fit's evenly spaced nodes, and the number of steps in an interval.

    The nodes span the epochs, and are at most 30 s apart. If all epochs are two or more intervals
    apart, the interval is lengthened by that whole factor.
    """
    first_ns = (epoch_ns[0] + interval_ns // 2) // interval_ns * interval_ns
    if abs(first_ns - epoch_ns[0]) >= min(LONGEST_STEP_NS, interval_ns) // 2:
        first_ns = epoch_ns[0]
    interval_ns *= max(int(np.diff(epoch_ns).min()) // interval_ns, 1)
    parts = -(-interval_ns // LONGEST_STEP_NS)  # rounded up
    intervals = (epoch_ns[-1] - first_ns + interval_ns // 2) // interval_ns
    whole, part = np.divmod(np.arange(intervals * parts + 1), parts)
    return first_ns + whole * interval_ns + part * interval_ns // parts, parts


def _earth_fixed_states(
    path: Path, smoothed: Smoothed, observed: Flags, accelerations: Accelerations
) -> States:
    """Return the fitted path as Earth-fixed states at every node, with covariance and flags."""
    position_m, velocity_m_s = path.earth_fixed()
    to_celestial = path.earth_axes.swapaxes(1, 2)
    is_free = accelerations.kick_m_s > 0
    smoothed_m2 = smoothed.covariance[:, :3, :3]
    filtered_m2 = smoothed.filtered[:, :3, :3]
    # Where a gap leaves kilometres open, the smoother's subtraction can lose all its digits.
    lost = np.linalg.eigvalsh(smoothed_m2)[:, :1, None] <= 0
    covariance_m2 = path.earth_axes @ np.where(lost, filtered_m2, smoothed_m2) @ to_celestial
    return States(
        time_ns=path.time_ns,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        covariance_m2=(covariance_m2 + covariance_m2.swapaxes(1, 2)) / 2,
        bridged=~observed,
        manoeuvre=np.append(is_free, False) | np.append(False, is_free),
    )
