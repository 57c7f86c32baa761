"""Step 7: slips in the residuals, and with them the ambiguities of the arc.

Between two epochs, the changes of all phases must fit one change of position and clock. That
test sees every slip that matters to LC, such as (1, 1), (9, 7) and (77, 60) cycles, whatever the
ionosphere and the code do. A false lock fails it at every epoch, and so falls to pieces.
"""

import numpy as np

from kinorb.geodesy.arrays import Flags, Scalars, changes, run_bounds
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.settings import Solver
from kinorb.solve.arc import Arc
from kinorb.solve.epochs import snoop

_LONGEST_REJOINED_GAP_S = 180.0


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
    """Where ambiguities start, and which phases stand too much alone to be used.

    `residual_m` is the phase misclosure less position and clock, but with its ambiguity.
    With `rejoin`, those positions are good enough to look across a gap or a lone outlier.
    """
    hard, grid = hard_breaks(arc, settings), arc.grid
    step_m = np.diff(residual_m, prepend=0.0)
    step_s = np.diff(arc.tracks.time_ns, prepend=0) / SECOND_NS
    paired = ~hard & (np.diff(grid.epoch, prepend=0) == 1)
    walk_m2_s = np.maximum(arc.gps.clock_walk_m2_s, np.roll(arc.gps.clock_walk_m2_s, 1))
    variance_m2 = noise_m2 + np.roll(noise_m2, 1) + walk_m2_s * np.abs(step_s)

    # What preprocessing suspects is judged by the other satellites, where there are enough.
    suspect = paired & changes(arc.tracks.track)
    set_aside = suspect & (grid.count(paired & ~suspect) >= 5)[grid.epoch]
    steps, weight = grid.spread(step_m * paired), grid.spread((paired & ~set_aside) / variance_m2)
    snooping = snoop(
        arc.design, steps, weight, settings.slip_sigmas, settings.slip_floor_m, rescale=True
    )
    limit_m = np.maximum(settings.slip_floor_m, 2 * snooping.scale * np.sqrt(variance_m2))
    cleared = np.abs(grid.gather(snooping.error)) < limit_m
    cleared &= grid.gather(snooping.prediction_sigma) < limit_m / 2
    starts = ~paired | grid.gather(snooping.rejected) | (suspect & ~cleared)

    first, last = run_bounds(starts)
    alone = last - first + 1 < settings.min_track_epochs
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
