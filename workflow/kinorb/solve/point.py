"""Step 6: position and clock at each epoch, from levelled phase and nothing else."""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Flags, Scalars, Vectors, length, unit
from kinorb.geodesy.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from kinorb.models.gps_range import line_of_sight_m
from kinorb.models.transmitters import Transmitters
from kinorb.solve.epochs import EpochBlocks, Grid, snoop

_MAX_ITERATIONS = 12
_SETTLED_M = 100.0  # after a step this small, the next would be under a centimetre
_RADIUS_LIMITS_M = (1.01 * EARTH_RADIUS_M, 2.5 * EARTH_RADIUS_M)


@dataclass(frozen=True)
class Points:
    position_m: Vectors  # of the antenna at reception; NaN where there is no solution
    clock_m: Scalars
    outlier: Flags  # for each observation


def point_positions(
    grid: Grid, range_m: Scalars, gps: Transmitters, tag_offset_s: Scalars, outlier_m: float
) -> Points:
    """`tag_offset_s` is each epoch's time tag minus its time."""
    observed_m = range_m + gps.clock_m
    # The satellites in view are overhead on average, which is near enough to start from.
    state = np.zeros((4, grid.epochs))
    overhead = grid.spread(gps.position_m.T).sum(axis=1).T + 1e-9
    state[:3] = 1.07 * EARTH_RADIUS_M * unit(overhead).T
    weight = grid.spread(np.ones(len(range_m)))
    outlier, screened = np.zeros(weight.shape, dtype=bool), False

    for iteration in range(_MAX_ITERATIONS):
        # The light time matters only once the position is roughly known.
        if iteration < 2:
            sight_m = gps.position_m - state[:3].T[grid.epoch]
        else:
            delay_s = np.clip(tag_offset_s - state[3] / SPEED_OF_LIGHT_M_S, -10, 10)[grid.epoch]
            sight_m = line_of_sight_m(
                state[:3].T[grid.epoch], gps.position_m, gps.inertial_velocity_m_s, delay_s
            )
        distance_m = length(sight_m)
        design = grid.spread(np.vstack([-sight_m.T / distance_m, np.ones(len(range_m))]))
        misclosure = grid.spread(observed_m - distance_m - state[3][grid.epoch])
        step = EpochBlocks(design, weight).solve(weight * misclosure)
        solvable = (weight > 0).sum(axis=0) >= 4
        settled = (np.abs(step).max(axis=0) < _SETTLED_M) | ~solvable
        if iteration >= 2 and not screened and (settled.all() or iteration == _MAX_ITERATIONS // 2):
            screened = True
            outlier = snoop(design, misclosure, weight, outlier_m, 0.0).rejected
            # Where no culprit can be named, a moderate misfit still serves to linearise about.
            moderate = (
                np.abs(misclosure - np.einsum("ise,ie->se", design, step)).max(axis=0) < _SETTLED_M
            )
            weight = weight * (~outlier | (moderate & ((weight * ~outlier).sum(axis=0) < 5)))
            step = EpochBlocks(design, weight).solve(weight * misclosure)
            solvable = (weight > 0).sum(axis=0) >= 4
            settled = (np.abs(step).max(axis=0) < _SETTLED_M) | ~solvable
        state += step * solvable
        state[:3] = np.clip(state[:3], -3 * EARTH_RADIUS_M, 3 * EARTH_RADIUS_M)
        if screened and settled.all():
            break

    radius_m = length(state[:3].T)
    solved = (
        solvable & settled & (radius_m > _RADIUS_LIMITS_M[0]) & (radius_m < _RADIUS_LIMITS_M[1])
    )
    state[:, ~solved] = np.nan
    return Points(state[:3].T, state[3], grid.gather(outlier))
