"""The receiver antenna's phase centre variation (PCV) map, from the phases of one or more arcs.

Positions, clocks and ambiguities absorb most of a pattern, so binned residuals show only part of
it. Here the map is a sum of Zernike polynomials over the sky, whose coefficients are unknowns in
the combined solution of the arcs. How far they are damped is chosen by cross-validation.
Each constellation has other frequencies, and so gets a map of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Integers, Scalars, changes, number_runs
from kinorb.geodesy.constellations import GPS, Constellation, system_index, systems_of
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS
from kinorb.models.antenna import receiver_variation_m
from kinorb.settings import Solver
from kinorb.solve.adjustment import Adjustment
from kinorb.solve.epochs import EpochBlocks, Grid, design_matrix
from kinorb.solve.problem import Problem

_GRID_DEG = 5
_HIGHEST_DEGREE = 30  # the grid holds no finer detail
_TABLE_DEG = 0.5  # the step of the tables of the polynomials

# Errors last for minutes, so epochs are thinned to these steps, and further in a very long arc.
_STEP_S = 60
_STEP_IN_LONG_DATA_S = 120
_LONG_DATA_NS = 18 * HOUR_NS
_MOST_EPOCHS = 2880

# For cross-validation, blocks of time are dealt into folds.
_FOLDS = 4
_LONGEST_BLOCK_NS = 3 * HOUR_NS

_DAMPINGS = 8  # that are tried; each allows half the map's size of the one before
_LEAST_GAIN = 0.01  # a map must lower the held-out sum of squares by this share
_CLOCK_RECORDS_S = 30.0


class _Zernike:
    """Tables of the orthonormal Zernike polynomials over the sky, from degree 1 to `highest`.

    Their disc has the zenith at its centre and the horizon as its rim. They are smooth, and have
    one value at the zenith. Single precision halves the time.
    """

    def __init__(self, highest: int) -> None:
        terms = [(n, m) for n in range(1, highest + 1) for m in range(-n, n + 1, 2)]
        self.degree, order = np.array(terms).T
        radius = np.linspace(0, 1, round(90 / _TABLE_DEG) + 1)
        radial = np.zeros((highest + 2, highest + 2, len(radius)))
        radial[0, 0] = 1
        for n in range(1, highest + 1):  # the recurrence of Shakibaei and Paramesran (2013)
            m = np.arange(n % 2, n + 1, 2)
            radial[n, m] = radius * (radial[n - 1, abs(m - 1)] + radial[n - 1, m + 1])
            radial[n, m] -= radial[n - 2, m]
        norm = np.sqrt((self.degree + 1) * (1 + (order != 0)))
        self._radial = (radial[self.degree, abs(order)].T * norm).astype(np.float32, order="C")
        angle = np.radians(np.arange(0, 360, _TABLE_DEG))[:, None] * np.arange(highest + 1)
        waves = np.hstack([np.sin(angle[:, :0:-1]), np.cos(angle)]).astype(np.float32)
        self._around = waves.take(order + highest, axis=1)

    def evaluate(self, azimuth_deg: Scalars, zenith_deg: Scalars) -> NDArray[np.float32]:
        """Return every polynomial's value in these directions, along a new last axis.

        Below the horizon, the horizon's values hold.
        """
        row, column = (np.rint(a / _TABLE_DEG).astype(np.int64) for a in (zenith_deg, azimuth_deg))
        values = self._radial.take(row, axis=0, mode="clip")
        values *= self._around.take(column, axis=0, mode="wrap")
        return values


def blank_map(
    name: str, span_ns: tuple[int, int], systems: Sequence[Constellation] = (GPS,)
) -> Antenna:
    """Return an ANTEX antenna with zero offsets and zero variations on a 5° grid, for this span."""
    zenith_deg = np.arange(0.0, 91.0, _GRID_DEG)
    grid_m = np.zeros((2 * len(systems), 360 // _GRID_DEG + 1, len(zenith_deg)))
    offset_m = np.zeros((2 * len(systems), 3))
    return Antenna(name.upper(), "", offset_m, zenith_deg, grid_m, span_ns, tuple(systems))


def estimate_map(problems: Sequence[Problem], name: str, settings: Solver) -> Antenna | None:
    """Estimate the receiver antenna's phase centre variation (PCV) map from one or more arcs.

    The map is an ANTEX antenna called `name`. Only arcs whose GNSS clocks are good to millimetres
    are used. Returns None if those cover less than `map_min_hours`, or if no map explains data that
    it was not made from.
    """
    problems = [problem for problem in problems if _has_exact_clocks(problem)]
    covered_ns = round(sum(map(_covered_s, problems)) * SECOND_NS)
    if not problems or covered_ns < settings.map_min_hours * HOUR_NS:
        return None
    # The time goes with the square of the number of terms, which is let grow with the data.
    degree = 180 / settings.map_step_deg * max(covered_ns / DAY_NS, 1) ** 0.25
    basis = _Zernike(min(round(degree), _HIGHEST_DEGREE))
    epochs_ns = [problem.arc.states.time_ns for problem in problems]
    span_ns = int(min(t[0] for t in epochs_ns)), int(max(t[-1] for t in epochs_ns))
    systems = systems_of(np.concatenate([problem.arc.tracks.prn for problem in problems]))
    antenna = blank_map(name, span_ns, systems)
    for system in systems:  # each from the phases less the maps found so far
        corrected = [_subtract_map(problem, antenna) for problem in problems]
        normals = _combined_normal_equations(corrected, system, basis, covered_ns)
        coefficients_m = _solve_by_cross_validation(normals, basis.degree, settings.map_sigma_m)
        if coefficients_m is not None:
            # The same values on both frequencies give that value in LC.
            grid_m = basis.evaluate(*_grid_directions_deg(antenna)) @ coefficients_m
            antenna.variation_m[antenna.bands_of(system)] = grid_m
    return _without_offset(antenna, problems) if antenna.variation_m.any() else None


def _subtract_map(problem: Problem, antenna: Antenna) -> Problem:
    """Return the problem with the map's phase centre variations out of its phases."""
    if not antenna.variation_m.any():
        return problem
    prn, model = problem.arc.tracks.prn, problem.arc.model
    pattern_m = receiver_variation_m(antenna, prn, model.azimuth_deg, model.elevation_deg)
    return replace(problem, phase_m=problem.phase_m - pattern_m)


def _combined_normal_equations(
    problems: Sequence[Problem], system: Constellation, basis: _Zernike, covered_ns: int
) -> Scalars:
    """Return the normal equations of a constellation's map for each fold, summed over the arcs.

    The arcs, which cover `covered_ns` together, are laid end to end and cut into blocks of time,
    which the folds take in turn.
    """
    normals = np.zeros((_FOLDS, len(basis.degree) + 1, len(basis.degree) + 1))
    earlier_ns = 0.0
    step_s = _STEP_IN_LONG_DATA_S if covered_ns > _LONG_DATA_NS else _STEP_S
    for problem in problems:
        step_ns = problem.settings.interval_s * SECOND_NS
        elapsed_ns = earlier_ns + step_ns * np.arange(problem.arc.grid.epochs)
        block = elapsed_ns // min(covered_ns / _FOLDS, _LONGEST_BLOCK_NS)
        normals += _normal_equations(problem, system, basis, block.astype(np.int64), step_s)
        earlier_ns = elapsed_ns[-1] + step_ns
    return normals


def _grid_directions_deg(antenna: Antenna) -> tuple[Scalars, ...]:
    """Return the azimuth and the zenith angle of each node of an estimated map's grid."""
    return np.meshgrid(np.arange(0.0, 361.0, _GRID_DEG), antenna.zenith_deg, indexing="ij")


def _without_offset(antenna: Antenna, problems: Sequence[Problem]) -> Antenna:
    """Return the maps less the constant and the antenna shift that the first constellation's has.

    The others keep their shifts against it, which the phases do show. Values are rounded as ANTEX
    will round them.
    """
    grids_m = antenna.variation_m - _offset_part_m(antenna, antenna.systems[0], problems)
    grids_m[:, :, 0] = grids_m[:, :1, 0]  # the zenith has one value
    grids_m[:, -1] = grids_m[:, 0]  # an azimuth of 360° is that of 0°
    return replace(antenna, variation_m=grids_m.round(5))


def _covered_s(problem: Problem) -> float:
    """Return the time that the arc's solved epochs cover: their number times the interval."""
    return problem.arc.grid.epochs * problem.settings.interval_s


def _has_exact_clocks(problem: Problem) -> bool:
    """Return whether most of the arc has clocks every 30 s, good enough to show millimetres."""
    arc = problem.arc
    settings = problem.settings
    exact = arc.grid.count(arc.gps.clock_variance_m2 < settings.phase_sigma_m**2) > 4
    return bool(exact.sum() * max(settings.interval_s, _CLOCK_RECORDS_S) > _covered_s(problem) / 2)


def _normal_equations(
    problem: Problem, system: Constellation, basis: _Zernike, block: Integers, step_s: int
) -> Scalars:
    """Return one arc's normal equations of a constellation's map, for each cross-validation fold.

    Positions, clocks and ambiguities are eliminated. Each matrix has one more row and column, which
    hold the right side and the phases' sum of squares.

    `block` numbers each epoch's block of time; the folds take the blocks in turn. Epochs are
    thinned to `step_s` or more. Code stays out: its own pattern would pull the orbit sideways, and
    so tilt the map.
    """
    arc = problem.arc
    model = problem.arc.model
    step_s = max(step_s, round(_covered_s(problem) / _MOST_EPOCHS))
    chosen = changes(arc.states.time_ns // (step_s * SECOND_NS))
    rows = np.flatnonzero(chosen[arc.grid.epoch])
    grid = Grid(number_runs(chosen)[arc.grid.epoch[rows]], int(chosen.sum()))
    weight = (problem.eligible * problem.phase_trust / problem.phase_variance_m2)[rows]
    design = design_matrix(grid, model.sight[rows])
    starts = changes(number_runs(problem.starts)[rows])
    sigma_m = problem.settings.ambiguity_sigma_m
    adjustment = Adjustment(grid, design, starts, weight, 0 * weight, sigma_m)

    directions = model.azimuth_deg[rows], 90 - model.elevation_deg[rows]
    terms = basis.evaluate(*(grid.spread(np.nan_to_num(angle_deg)).T for angle_deg in directions))
    terms[grid.spread(system_index(arc.tracks.prn[rows]) != system.index).T] = 0
    terms = _reduce_terms(terms, adjustment, design, starts)
    estimate = adjustment.solve(problem.phase_m[rows])
    residual_m = problem.phase_m[rows] - estimate.explained_m - estimate.ambiguity_m
    phases = grid.spread(residual_m * np.sqrt(weight)).T.astype(np.float32)

    normals = np.zeros((_FOLDS, len(basis.degree) + 1, len(basis.degree) + 1))
    edges = [*np.flatnonzero(changes(block[chosen])), grid.epochs]
    for epochs in map(slice, edges, edges[1:]):
        columns = np.dstack([terms[epochs], phases[epochs]]).reshape(-1, normals.shape[1])
        normals[block[chosen][epochs.start] % _FOLDS] += columns.T @ columns
    return normals


def _reduce_terms(
    terms: NDArray[np.float32], adjustment: Adjustment, design: Scalars, starts: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Return what positions, clocks and ambiguities leave unexplained of each of the map's terms.

    These are the adjustment's residuals, times the root of their weight, with each term taken as
    the misclosures. `terms` holds the Zernike polynomials' values as (epoch, slot, term), and is
    overwritten. `starts` flags the first row of each ambiguity.
    """
    grid = adjustment.grid
    weight = adjustment.grid.spread(adjustment.phase_weight)
    # Eliminate each epoch's position and clock.
    root = np.sqrt(weight).T
    basis = EpochBlocks(design, weight).basis.T * root[..., None]
    projector = (np.eye(root.shape[1]) - basis @ basis.swapaxes(1, 2)) * root[:, None]
    reduced = (root[..., None] * projector).astype(np.float32) @ terms

    # Solve for the ambiguities, and take out what they absorb.
    cell = grid.gather(np.arange(root.size).reshape(root.shape).T)
    first = np.flatnonzero(starts)
    flat = reduced.reshape(root.size, -1)
    sums = np.zeros((adjustment.size, terms.shape[2]))
    for number, cells in zip(adjustment.ambiguity[first], np.split(cell, first[1:]), strict=True):
        sums[number] = flat[cells].sum(axis=0)
    absorbed = adjustment.cofactors_times(sums).astype(np.float32)
    terms -= absorbed.take(grid.spread(adjustment.ambiguity).T, axis=0)
    return np.matmul(projector.astype(np.float32), terms, out=reduced)


def _solve_by_cross_validation(
    normals: Scalars, degree: Integers, largest_m: float
) -> Scalars | None:
    """Return the map's coefficients under the damping that best predicts each fold from the others.

    `normals` has the normal equations of each fold, a share of the data, and `degree` each
    coefficient's Zernike degree. Returns None if no damping lowers the held-out sum of squares by 1
    %. The damping is on the map's slope, so a coefficient's expected size falls with its degree.
    `largest_m` is the largest RMS of the map that is tried.
    """
    relative_variance = 1.0 / (degree + 1) ** 2
    total = normals.sum(axis=0)

    def solve_damped(normal: Scalars, size_m: float) -> Scalars:
        """Return the coefficients from these normal equations, damped for a map of RMS `size_m`."""
        damping = np.diag(relative_variance.sum() / (relative_variance * size_m**2))
        return np.linalg.solve(normal[:-1, :-1] + damping, normal[:-1, -1])

    def held_out_squares(size_m: float) -> float:
        """Return the sum of squared residuals when each fold is predicted from the other folds."""
        misfits = (np.append(solve_damped(total - fold, size_m), -1) for fold in normals)
        return float(sum(x @ fold @ x for x, fold in zip(misfits, normals, strict=True)))

    best_m = 0.0
    least = total[-1, -1]
    for size_m in largest_m / 2.0 ** np.arange(_DAMPINGS)[::-1]:
        squares = held_out_squares(size_m)
        if squares >= least:
            break
        best_m = size_m
        least = squares
    return solve_damped(total, best_m) if least < (1 - _LEAST_GAIN) * total[-1, -1] else None


def _offset_part_m(antenna: Antenna, system: Constellation, problems: Sequence[Problem]) -> Scalars:
    """Return the part of a constellation's map that is a constant or a shift of the antenna.

    It is fitted over the directions that were observed. No phase can separate that part from the
    orbit and the clock, so it is left to the antenna's offset.
    """
    grid_m = antenna.variation_m[antenna.bands_of(system)][0]
    count = np.zeros(grid_m.shape)
    for problem in problems:
        model = problem.arc.model
        seen = problem.eligible & (system_index(problem.arc.tracks.prn) == system.index)
        row, column = (
            np.rint(angle_deg[seen] / _GRID_DEG).astype(np.int64)
            for angle_deg in (model.azimuth_deg, 90 - model.elevation_deg.clip(0))
        )
        count += np.bincount(row * len(count.T) + column, minlength=count.size).reshape(count.shape)
    azimuth, zenith = np.radians(_grid_directions_deg(antenna))
    sideways = np.sin(zenith) * np.array([np.cos(azimuth), np.sin(azimuth)])
    shifts = np.dstack([*sideways, np.cos(zenith), np.ones(grid_m.shape)])
    root = np.sqrt(count)
    design = (root[..., None] * shifts).reshape(-1, 4)
    return shifts @ np.linalg.lstsq(design, (root * grid_m).ravel())[0]
