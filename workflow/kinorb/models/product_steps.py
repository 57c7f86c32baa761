"""The steps of GNSS orbits and clocks where one solution of a product ends and the next begins.

That is at a file boundary, and at midnight, because a file may hold several days. Products that
simply go on have no step, and are interpolated as if they were one file.
"""

import math

import numpy as np

from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import (
    Flags,
    Scalars,
    Times,
    Vectors,
    changes,
    group_median,
    length,
    run_bounds,
)
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.interpolation import step_weights
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import DAY_NS, SECOND_NS

# The high derivatives of a GNSS orbit are about those of a wave of this size and rate.
_UNEVEN_ORBIT_M, _UNEVEN_RATE_RAD_S = 2500.0, 4.4e-4
_ROUNDING_M = 0.0003  # of SP3's millimetres
_NODES = 12  # of the polynomial across a step
# The limits, in sigmas, beyond which one orbit, one clock or the clocks as a whole have stepped.
_ORBIT_SIGMAS = 4.0
_CLOCK_SIGMAS = 5.0
_ALL_CLOCKS_SIGMAS = 1.7


def remainder_coefficient(points: int) -> float:
    """Return the factor that turns `error_growth` into a GNSS orbit's interpolation error (m).

    It is the typical size of the orbit's Taylor coefficient of the order `points`, which a
    polynomial through `points` records cannot follow.
    """
    return _UNEVEN_ORBIT_M * _UNEVEN_RATE_RAD_S**points / math.factorial(points)


def estimate_orbit_steps_m(orbits: Ephemeris, smooth: Flags) -> Vectors:
    """Estimate the step of the orbit just before each record, as an Earth-fixed vector.

    Steps are sought at file boundaries and at midnight, by fitting one polynomial plus a step in a
    frame that does not rotate. The result is zero elsewhere, and where the step is not significant.
    `smooth` flags the records to which a polynomial may run from the record before.
    """
    time_ns = orbits.time_ns
    steps_m = np.zeros((len(orbits), 3))
    new_file = changes(orbits.file_start_ns) | ~smooth
    first, last = run_bounds(new_file)
    row = np.arange(len(orbits))
    # Near a file boundary, the step at that boundary would be taken for one at midnight.
    inner = (row - first >= _NODES // 2) & (last - row >= _NODES // 2 - 1)
    starts = new_file | (changes(time_ns // DAY_NS) & inner)
    boundary = np.flatnonzero(starts & smooth)
    first, last = run_bounds(starts)
    first, last = first[boundary - 1], last[boundary]
    start = np.clip(boundary - _NODES // 2, first, last - _NODES + 1)
    boundary, start = boundary[start >= first], start[start >= first]

    window = start[:, None] + np.arange(_NODES)
    middle_ns = time_ns[boundary - 1] // 2 + time_ns[boundary] // 2
    node_s = (time_ns[window] - middle_ns[:, None]) / SECOND_NS
    weights = step_weights(node_s, boundary - start)
    inertial_m = spin(orbits.position_m[window], EARTH_RATE_RAD_S * node_s)
    found_m = np.einsum("wn,wni->wi", weights, inertial_m)
    # The polynomial is of degree _NODES - 2, and the next power is what it cannot follow.
    remainder_m = remainder_coefficient(_NODES - 1) * np.einsum(
        "wn,wn->w", weights, node_s ** (_NODES - 1)
    )
    sigma_m = np.hypot(_ROUNDING_M * length(weights), remainder_m)
    steps_m[boundary] = found_m * (length(found_m) > _ORBIT_SIGMAS * sigma_m)[:, None]
    return steps_m


def estimate_clock_steps_m(
    time_ns: Times, unexpected_m: Scalars, walk_m2: Scalars
) -> tuple[Scalars, Scalars]:
    """Estimate how much of each GNSS clock's unexpected change across a boundary is a step.

    Each row is one clock at one file boundary or midnight. `unexpected_m` is its change beyond its
    usual rate, and `walk_m2` the variance of that change without a step. Return the step (m), and
    the share (0 to 1) of the change's variance that is due to a step.

    What all clocks have in common is no step, because the receiver's clock absorbs it.
    """
    boundary_ns, boundary = np.unique(time_ns, return_inverse=True)

    def boundary_median(values: Scalars) -> Scalars:
        """Return for each row the median of the values of all clocks at its boundary."""
        return group_median(boundary, values, len(boundary_ns))[boundary]

    change_m = unexpected_m - boundary_median(unexpected_m)
    walk_m2 = np.maximum(walk_m2, _ROUNDING_M**2)
    sigmas = 1.4826 * boundary_median(np.abs(change_m / np.sqrt(walk_m2)))
    typical_m = 1.4826 * boundary_median(np.abs(change_m))
    # If the clocks as a whole scatter more than their random walks explain, the excess is steps.
    step_m2 = typical_m**2 * (1 - 1 / np.maximum(sigmas, 1) ** 2) * (sigmas > _ALL_CLOCKS_SIGMAS)
    # A clock that stands out even from that has a step of its own.
    step_m2 = np.where(change_m**2 > _CLOCK_SIGMAS**2 * (walk_m2 + step_m2), change_m**2, step_m2)
    share = step_m2 / (step_m2 + walk_m2)
    return share * change_m, share
