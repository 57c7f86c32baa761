"""External reliability: how far a slip that passed every test could have moved each position.

With five satellites, or a poor geometry, the test between two epochs is blind to slips of
decimetres or metres. Such a slip moves not just its own epoch, but all that lean on its track.
"""

import numpy as np

from kinorb.geodesy.arrays import Flags, Integers, Scalars, changes, length, run_bounds, run_maxima
from kinorb.geodesy.time import MINUTE_NS
from kinorb.solve.problem import Fit
from kinorb.solve.weights import correlation_factor

_WINDOW_NS = 5 * MINUTE_NS  # the blindest step of a track in this time stands for the others
_MOST_STEPS = 200  # that are examined; the epochs of any further blind steps count as unreliable
_SMALLEST_SMOOTH_SLIP_M = 0.8  # (4, 3) cycles in LC; all smaller ones show in L1 - L2
_UNTESTED_M = 5.0  # a step with a larger minimal detectable slip is as good as untested
_BOUND_SIGMAS = 3.0  # a slip can be this much larger than its estimate from the whole arc


def reliable(fit: Fit, limit_m: float) -> Flags:
    """Flag the epochs that no single undetected slip can have moved by more than `limit_m`.

    Only the 200 places where a slip could do most harm are examined. The epochs of any further ones
    count as unreliable.
    """
    breaks = fit.problem.breaks
    grid = fit.problem.arc.grid
    blindest = _blindest_steps(fit, limit_m)
    _, last = run_bounds(breaks.starts)
    safe = np.ones(grid.epochs, dtype=bool)
    for row in blindest[:_MOST_STEPS]:
        safe &= _largest_shift_m(fit, row, last[row]) <= limit_m
    safe[grid.epoch[blindest[_MOST_STEPS:]]] = False
    return safe


def _blindest_steps(fit: Fit, limit_m: float) -> Integers:
    """Return the rows at which an undetected slip could shift the position beyond the limit.

    The worst comes first. Of a track's similar rows within five minutes, only the worst is listed.
    """
    breaks = fit.problem.breaks
    tracks = fit.problem.arc.tracks
    could_hide = (breaks.detectable_m > _SMALLEST_SMOOTH_SLIP_M) | changes(tracks.smooth)
    shift_m = breaks.detectable_m * breaks.gain * (could_hide & fit.used & ~breaks.starts)
    rows = np.flatnonzero(shift_m > limit_m)
    if len(rows):
        tested = breaks.detectable_m[rows] < _UNTESTED_M
        window = tracks.time_ns[rows] // _WINDOW_NS
        run = fit.adjustment.ambiguity[rows]
        rows = rows[run_maxima(changes(run, window, tested, tracks.smooth[rows]), shift_m[rows])]
    return rows[np.argsort(-shift_m[rows])]


def _largest_shift_m(fit: Fit, first: int, last: int) -> Scalars:
    """Return how far each position moves under the largest slip that the data allow at row `first`.

    The slip lasts until row `last`. The whole arc may bound it better than its two epochs do, as
    the geometry changes.
    """
    slip = np.zeros(len(fit.used))
    slip[first : last + 1] = 1.0
    effect = fit.adjustment.solve(slip)
    weighted = fit.adjustment.phase_weight * slip
    normal = max(float(weighted @ (slip - effect.explained_m - effect.ambiguity_m)), 1e-9)
    sigma_m = np.sqrt(fit.unit_variance * correlation_factor(fit.problem.settings) / normal)
    bound_m = abs(float(weighted @ fit.phase_residual_m)) / normal + _BOUND_SIGMAS * sigma_m
    return min(bound_m, fit.problem.breaks.detectable_m[first]) * length(effect.correction_m[:3].T)
