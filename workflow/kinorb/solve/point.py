"""Step 6: position and clock at each epoch, from levelled phase and nothing else."""

from dataclasses import dataclass, replace

import erfa
import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Vectors,
    group_median,
    length,
    median,
    unit,
)
from kinorb.geodesy.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.motion import corotation_m_s
from kinorb.models.gps_range import line_of_sight_m
from kinorb.models.transmitters import Transmitters
from kinorb.settings import Solver
from kinorb.solve.epochs import Cells, EpochBlocks, Grid
from kinorb.solve.snooping import snoop

_MAX_ITERATIONS = 14
_ROUGH_ITERATIONS = 2  # they bring the start to within metres, and need no light time
_SETTLED_M = 1000.0  # after a step this small, the next would be of centimetres
_WIDEST_SPREAD_M = 1.5e7  # no geometry puts a range this far from its epoch's median
_INFORMATIVE_RATE_M_S = 30.0  # a range that changes more slowly says little about the time tags
_MAX_HEIGHT_M = 1.5 * EARTH_RADIUS_M


@dataclass(frozen=True)
class Points:
    """The point positions and clocks of the epochs, and the observations rejected on the way."""

    position_m: Vectors  # of the antenna at reception; NaN where there is no solution
    clock_m: Scalars
    outlier: Flags  # for each observation


@dataclass(frozen=True)
class RoughPoints:
    """Point positions from all ranges, however badly they fit, and the equations about them."""

    position_m: Vectors  # of every epoch; NaN where there is no solution
    solved: Integers  # the epochs that have a position
    design: Cells  # of those epochs, as are the misclosures
    misclosure: Cells


def solve_point_positions(
    grid: Grid, range_m: Scalars, gps: Transmitters, tag_offset_s: Scalars, settings: Solver
) -> Points:
    """Solve each epoch's position and clock by itself, from unweighted ranges.

    Gauss-Newton iterations run until each epoch settles, and reject outliers on the way. An epoch
    gets NaN if it does not settle, keeps under four satellites, or lies at no orbit's height.
    `tag_offset_s` is each epoch's time tag minus its time.
    """
    state = _first_guess(grid, gps)
    outlier_m = settings.point_outlier_m
    weight = grid.spread(np.ones(len(range_m)))
    outlier = grid.spread(_flag_impossible_ranges(grid, range_m + gps.clock_m))
    weight[outlier] = 0
    epochs = np.arange(grid.epochs)  # those that have not settled

    for iteration in range(_MAX_ITERATIONS):
        with_light_time = iteration >= _ROUGH_ITERATIONS
        delay_s = _reception_delay_s(tag_offset_s, state[3]) if with_light_time else None
        design, misclosure = _observation_equations(grid, epochs, range_m, gps, state, delay_s)
        step_weight = weight.take(epochs, axis=1)
        step = _gauss_newton_step(design, misclosure, step_weight)
        settled = np.zeros(len(epochs), dtype=bool)
        if with_light_time:
            rejected, moderate = _detect_outliers(design, misclosure, step_weight, step, outlier_m)
            outlier[:, epochs] |= rejected
            if rejected.any():
                step_weight = _zero_rejected_weights(rejected, step_weight, moderate)
                weight[:, epochs] = step_weight
                step = _gauss_newton_step(design, misclosure, step_weight)
            settled = moderate & (np.abs(step).max(axis=0) <= _SETTLED_M)
        state[:, epochs] += step
        state[:3] = np.clip(state[:3], -3 * EARTH_RADIUS_M, 3 * EARTH_RADIUS_M)
        epochs = epochs[~settled]
        if not len(epochs):
            break

    state[:, epochs] = np.nan
    state[:, (weight.sum(axis=0) < 4) | ~_in_orbit(state[:3].T, settings)] = np.nan
    return Points(state[:3].T, state[3], grid.gather(outlier))


def solve_rough_points(
    grid: Grid, range_m: Scalars, gps: Transmitters, tag_offset_s: Scalars, settings: Solver
) -> RoughPoints:
    """Solve the point positions without rejecting outliers, and return their equations too."""
    unscreened = replace(settings, point_outlier_m=EARTH_RADIUS_M)
    points = solve_point_positions(grid, range_m, gps, tag_offset_s, unscreened)
    solved = np.flatnonzero(np.isfinite(points.clock_m))
    state = np.nan_to_num(np.vstack([points.position_m.T, points.clock_m]))
    delay_s = _reception_delay_s(tag_offset_s, state[3])
    design, misclosure = _observation_equations(grid, solved, range_m, gps, state, delay_s)
    return RoughPoints(points.position_m, solved, design, misclosure)


def gross_time_offset_s(
    grid: Grid, range_m: Scalars, gps: Transmitters, tag_offset_s: Scalars, settings: Solver
) -> float:
    """Estimate how many seconds late the time tags are, from the misfit of the point positions.

    Returns 0 unless such an offset explains nearly all of that misfit.
    """
    rough = solve_rough_points(grid, range_m, gps, tag_offset_s, settings)
    solved, design, misclosure = rough.solved, rough.design, rough.misclosure
    velocity_m_s = gps.inertial_velocity_m_s - corotation_m_s(gps.position_m)
    partial = (design[:3] * grid.spread(velocity_m_s.T)[..., solved]).sum(axis=0)
    blocks = EpochBlocks(design, design[3])  # the clock's partials serve as unit weights
    partial = partial - blocks.fitted_values(partial)
    misclosure = misclosure - blocks.fitted_values(misclosure)
    informative = np.abs(partial) > _INFORMATIVE_RATE_M_S
    offset_s = median(misclosure[informative] / partial[informative])
    unexplained_m = median(np.abs(misclosure - offset_s * partial)[informative])
    return offset_s if unexplained_m < 0.2 * median(np.abs(misclosure[informative])) else 0.0


def _reception_delay_s(tag_offset_s: Scalars, clock_m: Scalars) -> Scalars:
    """Return the time from each epoch to the reception, limited to 10 s either way."""
    return (tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S).clip(-10, 10)


def _flag_impossible_ranges(grid: Grid, range_m: Scalars) -> Flags:
    """Flag the ranges that differ from their epoch's median by more than any geometry gives."""
    if np.ptp(range_m) < _WIDEST_SPREAD_M:
        return np.zeros(len(range_m), dtype=bool)
    typical_m = group_median(grid.epoch, range_m, grid.epochs)[grid.epoch]
    return np.abs(range_m - typical_m) > _WIDEST_SPREAD_M


def _first_guess(grid: Grid, gps: Transmitters) -> Scalars:
    """Return a starting position and a zero clock for each epoch, as (4, epoch).

    The satellites in view are overhead on average, which is near enough.
    """
    overhead = grid.spread(gps.position_m.T).sum(axis=1).T + 1e-9
    return np.vstack([1.07 * EARTH_RADIUS_M * unit(overhead).T, np.zeros(grid.epochs)])


def _observation_equations(
    grid: Grid,
    epochs: Integers,
    range_m: Scalars,
    gps: Transmitters,
    state: Scalars,
    delay_s: Scalars | None,
) -> tuple[Cells, Cells]:
    """Return the design matrix and the misclosures at these epochs, linearised about `state`.

    `state` is the position and clock of every epoch of the grid, as (4, epoch), and `delay_s` the
    time from each epoch to the reception. Without `delay_s`, the light time is neglected.
    """
    rows = slice(None) if len(epochs) == grid.epochs else np.isin(grid.epoch, epochs)
    state_of_rows = state.take(grid.epoch[rows], axis=1)
    if delay_s is None:
        sight_m = gps.position_m[rows] - state_of_rows[:3].T
    else:
        motion = gps.position_m[rows], gps.inertial_velocity_m_s[rows]
        sight_m = line_of_sight_m(state_of_rows[:3].T, *motion, delay_s[grid.epoch[rows]])
    distance_m = length(sight_m)
    equations = np.ones((5, len(range_m)))
    equations[:3, rows] = -sight_m.T / distance_m
    equations[4, rows] = range_m[rows] + gps.clock_m[rows] - distance_m - state_of_rows[3]
    cells = grid.spread(equations).take(epochs, axis=2)
    return cells[:4], cells[4]


def _gauss_newton_step(design: Cells, misclosure: Cells, weight: Cells) -> Scalars:
    """Return the least-squares correction of each epoch's position and clock, as (4, epoch)."""
    return EpochBlocks(design, weight).solve(weight * misclosure)


def _zero_rejected_weights(rejected: Flags, weight: Cells, moderate: Flags) -> Cells:
    """Return the weights, with those of the rejected observations set to zero.

    An epoch that would keep under five has no culprit that can be named. If `moderate` flags its
    misfit as small enough for linear equations, it keeps all, as its position still serves to
    linearise about.
    """
    no_culprit = (weight * ~rejected).sum(axis=0) < 5
    return weight * (~rejected | (moderate & no_culprit))


def _in_orbit(position_m: Vectors, settings: Solver) -> Flags:
    """Flag the positions whose ellipsoidal height is from `min_height_m` to 1.5 Earth radii."""
    height_m = erfa.gc2gd(erfa.WGS84, np.nan_to_num(position_m))[2]
    return (height_m > settings.min_height_m) & (height_m < _MAX_HEIGHT_M)


def _detect_outliers(
    design: Cells, misclosure: Cells, weight: Cells, step: Scalars, outlier_m: float
) -> tuple[Flags, Flags]:
    """Return the flags of the outlying observations, and of the epochs whose misfit is moderate.

    `step` is the least-squares correction that the misclosures give. The misfit is an epoch's
    largest residual after it, and is moderate up to ten times `outlier_m`, the limit for an
    outlier. A code that is thousands of kilometres off throws the position so far that the
    equations are not linear. So beyond that the limit grows with the misfit, and smaller outliers
    wait for a later round.
    """
    misfit_m = np.abs(weight * (misclosure - np.einsum("ise,ie->se", design, step))).max(axis=0)
    looseness = np.maximum(misfit_m / (10 * outlier_m), 1)
    rejected = np.zeros(weight.shape, dtype=bool)
    epochs = np.flatnonzero(misfit_m > outlier_m / 10)
    values = (misclosure / looseness)[:, epochs]
    rejected[:, epochs] = snoop(
        design[..., epochs], values, weight[:, epochs], outlier_m, 0
    ).rejected
    return rejected, looseness == 1
