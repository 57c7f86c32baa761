"""Step 7: slips in the residuals, and with them the ambiguities of the arc.

Between two epochs, the changes of all phases must fit one change of position and clock. That
test sees every slip that matters to LC, such as (1, 1), (9, 7) and (77, 60) cycles, whatever the
ionosphere and the code do. A false lock fails it at every epoch, or else in the sum.
"""

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    changes,
    group_mean,
    group_sum,
    number_runs,
    run_bounds,
)
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.settings import Solver
from kinorb.solve.arc import Arc
from kinorb.solve.epochs import snoop

_LONGEST_REJOINED_GAP_S = 180.0
_DRIFT_SIGMAS, _DRIFT_M = 8.0, 0.15  # orbit errors and wind-up stay under this along a track
_MOST_DRIFTS_AT_ONCE = 3


def hard_breaks(arc: Arc, settings: Solver) -> Flags:
    """Where a new ambiguity starts whatever the residuals say.

    Midnight is among them: orbits and clocks are made day by day, and each may jump there.
    So is a yaw manoeuvre, which can wind the phase up by a whole cycle.
    """
    tracks = arc.tracks
    spans = tracks.lock if settings.rejoin_tracks else tracks.track
    return changes(spans, tracks.time_ns // DAY_NS, arc.gps.off_yaw & settings.yaw_mask)


def find_breaks(
    arc: Arc, residual_m: Scalars, noise_m2: Scalars, settings: Solver, *, rejoin: bool
) -> tuple[Flags, Flags]:
    """Where ambiguities start, and which phases are too unsteady to be used.

    `residual_m` is the phase misclosure less position and clock, but with its ambiguity.
    With `rejoin`, those positions are good enough to look across a gap or a lone outlier.
    """
    hard, grid = hard_breaks(arc, settings), arc.grid
    step_m = np.diff(residual_m, prepend=0.0)
    step_s = np.diff(arc.tracks.time_ns, prepend=0) / SECOND_NS
    paired = ~hard & (np.diff(grid.epoch, prepend=0) == 1)
    walk_m2_s = np.maximum(arc.gps.clock_walk_m2_s, np.roll(arc.gps.clock_walk_m2_s, 1))
    variance_m2 = noise_m2 + np.roll(noise_m2, 1) + walk_m2_s * np.abs(step_s)
    variance_m2 += np.diff(arc.gps.orbit_sigma_m, prepend=0.0) ** 2

    # What preprocessing suspects is judged by the other satellites, where there are enough.
    suspect = paired & changes(arc.tracks.track)
    set_aside = suspect & (grid.count(paired & ~suspect) >= 5)[grid.epoch]
    steps, drifting = grid.spread(step_m * paired), np.zeros(len(paired), dtype=bool)
    limits = settings.slip_sigmas, settings.slip_floor_m
    for _ in range(_MOST_DRIFTS_AT_ONCE):
        tested = paired & ~set_aside & ~drifting
        snooping = snoop(
            arc.design, steps, grid.spread(tested / variance_m2), *limits, rescale=True
        )
        error_m, prediction_m = grid.gather(snooping.error), grid.gather(snooping.prediction_sigma)
        rejected = grid.gather(snooping.rejected)
        weight = (tested & ~rejected) / (snooping.scale**2 * variance_m2 + prediction_m**2)
        # About the point positions, steps have slow errors of their own.
        if not (rejoin and (found := _drifting(grid.epoch, hard, error_m, weight)).any()):
            break
        drifting |= found
    limit_m = np.maximum(settings.slip_floor_m, 2 * snooping.scale * np.sqrt(variance_m2))
    cleared = (np.abs(error_m) < limit_m) & (prediction_m < limit_m / 2)
    # Several slips at once can be pinned on the wrong tracks, so all are broken there. A track
    # that fails at the next or last epoch too is a spike or a false lock, and its guilt is plain.
    plain = rejected & (np.roll(rejected, 1) | np.roll(rejected, -1))
    doubtful = (
        rejoin & snooping.doubtful & (grid.count(plain & (np.abs(error_m) > 2 * limit_m)) == 0)
    )
    starts = ~paired | rejected | (suspect & ~cleared) | doubtful[grid.epoch]

    first, last = run_bounds(starts)
    alone = (last - first + 1 < settings.min_track_epochs) | drifting
    if rejoin:
        rows = np.flatnonzero(~alone)
        gap_s = np.diff(arc.tracks.time_ns[rows], prepend=0) / SECOND_NS
        limit_m = np.maximum(settings.slip_floor_m, 2 * np.sqrt(walk_m2_s[rows] * np.abs(gap_s)))
        limit_m /= 1 + changes(arc.tracks.track[rows])  # stricter where a slip is suspected
        level = np.abs(np.diff(residual_m[rows], prepend=np.inf)) < limit_m
        level &= ~changes(np.cumsum(hard)[rows]) & (gap_s <= _LONGEST_REJOINED_GAP_S)
        # Between neighbours the test above is the sharper one: positions may hide part of a slip.
        level &= ~paired[rows] | (np.diff(rows, prepend=0) > 1)
        starts[rows[level]] = False
    starts &= ~alone  # these have no weight, and need no ambiguity
    starts[0] = True
    return starts, alone


def _drifting(epoch: Integers, starts: Flags, error_m: Scalars, weight: Scalars) -> Flags:
    """The tracks whose steps, each too small to be a slip, add up to a drift.

    One such track makes all others in view seem to drift, so only the worst of those is named.
    """
    track, first = number_runs(starts), np.flatnonzero(starts)
    step_m = np.nan_to_num(group_mean(track, error_m, weight))
    sigmas = np.abs(step_m) * np.sqrt(group_sum(track, weight))
    sigmas *= (sigmas > _DRIFT_SIGMAS) & (np.abs(step_m) * group_sum(track, weight > 0) > _DRIFT_M)
    worst = np.zeros(epoch.max() + 1)
    np.maximum.at(worst, epoch, sigmas[track])
    return ((sigmas > 0) & (sigmas >= np.maximum.reduceat(worst[epoch], first)))[track]
