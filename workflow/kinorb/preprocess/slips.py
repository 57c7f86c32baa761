"""Blewitt's (1990) two tests for cycle slips.

Rows are sorted by track and time, and `starts` flags the first row of each track.
"""

import numpy as np

from kinorb.geodesy.arrays import Flags, Integers, Scalars, running_median

_FIRST_SIGMA_CYCLES = 0.5  # Blewitt's value for a track's first point
_SAME_LEVEL_CYCLES = 1.0


def detect_wide_lane_slips(
    cycles: Scalars, starts: Flags, sigmas: float, floor_cycles: float
) -> Flags:
    """Flag the rows at which the Melbourne-Wübbena combination (`cycles`) slips.

    A point is a slip if it leaves its track's running mean, by more than both `sigmas` standard
    deviations and `floor_cycles`, and the next point follows it. A single point that leaves the
    mean is skipped as an outlier.

    The test is sequential in time, so the loop runs along the tracks, over all of them at once.
    """
    first = np.flatnonzero(starts)
    size = np.diff(first, append=len(cycles))
    longest_first = np.argsort(-size, kind="stable")
    first, size = first[longest_first], size[longest_first]
    followed = np.abs(np.diff(cycles, append=np.inf)) < _SAME_LEVEL_CYCLES
    followed[first + size - 1] = False

    slips = np.zeros(len(cycles), dtype=bool)
    mean = cycles[first]
    count = np.ones(len(first))
    variance = np.full(len(first), _FIRST_SIGMA_CYCLES**2)
    steps = np.arange(1, size.max(initial=0))
    active_tracks = np.searchsorted(-size, -steps)  # how many tracks are longer than each step
    for step, active in zip(steps.tolist(), active_tracks.tolist(), strict=True):
        rows = first[:active] + step
        mean, count, variance = mean[:active], count[:active], variance[:active]
        offset = cycles[rows] - mean
        square = offset * offset
        fits = square <= np.maximum(sigmas**2 * variance, floor_cycles**2)
        count += fits
        gain = fits / count
        mean += gain * offset
        variance += gain * (square - variance)
        if not fits.all():
            slipped = ~fits & followed[rows]
            slips[rows[slipped]] = True
            mean[slipped] = cycles[rows[slipped]]
            count[slipped] = 1
            variance[slipped] = _FIRST_SIGMA_CYCLES**2
    return slips


def geometry_free_excess_m(phase_m: Scalars, time_s: Scalars, starts: Flags) -> Scalars:
    """Return by how much each change of L1 - L2 (`phase_m`) differs from what its local rate gives.

    The result is an absolute value, and NaN where a track starts.

    Blewitt takes the ionosphere from a polynomial through P2 - P1. Along a low orbit it changes too
    fast for that, so the median rate of the five nearest steps stands in.
    """
    rows = np.flatnonzero(~starts)
    excess_m = np.full(len(starts), np.nan)
    step_m, step_s = phase_m[rows] - phase_m[rows - 1], time_s[rows] - time_s[rows - 1]
    excess_m[rows] = step_m - running_median(step_m / step_s, starts[rows - 1], reach=2) * step_s
    return np.abs(excess_m)


def detect_geometry_free_slips(excess_m: Scalars, limit_m: float, sigmas: float) -> Integers:
    """Return the indices of the rows at which the geometry-free phase L1 - L2 slips.

    There the unexplained change `excess_m` is above `limit_m`, and above `sigmas` times the scatter
    of the eight rows around it.
    """
    rows = np.flatnonzero(np.isfinite(excess_m))
    excess_m = excess_m[rows]
    large = np.flatnonzero(excess_m > limit_m)
    around = large[:, None] + np.array([-4, -3, -2, -1, 1, 2, 3, 4])
    scatter_m = np.sort(excess_m.take(around, mode="clip"), axis=1)[:, -2]  # about 1.2 sigma
    return rows[large[excess_m[large] > sigmas * scatter_m]]
