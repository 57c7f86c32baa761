"""The receiver antenna's phase pattern, from the phase residuals of one or more arcs.

Positions, clocks and ambiguities absorb most of a pattern, so binned residuals show only part of
it. Here the map is a set of unknowns in the joint solution of the arcs. Conjugate gradients solve
for it, each step being one more right side for the arcs' factorised equations. A shift of the
whole antenna cannot be told from a shift of the orbit; a weak tie to zero keeps it out of the map.
"""

from collections.abc import Sequence

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Scalars, group_sum
from kinorb.geodesy.time import HOUR_NS, SECOND_NS
from kinorb.models.antenna import grid_weights
from kinorb.settings import Solver
from kinorb.solve.fit import Problem

_STEPS = 20


def blank_map(name: str, settings: Solver) -> Antenna:
    zenith_deg = np.arange(0.0, 91.0, settings.map_step_deg)
    grid_m = np.zeros((2, 360 // settings.map_step_deg + 1, len(zenith_deg)))
    return Antenna(name.upper(), "", np.zeros((2, 3)), zenith_deg, grid_m)


class _Term:
    """One arc's share of the map's normal equations."""

    def __init__(self, problem: Problem, blank: Antenna) -> None:
        # Without code, whose own pattern would pull the orbit sideways and so tilt the map.
        self.adjustment = problem.adjustment(with_code=False)
        model, (_, rows, columns) = problem.arc.model, blank.variation_m.shape
        self.size = (rows - 1) * columns
        self.nodes, self.shares = grid_weights(
            rows - 1, blank.zenith_deg, model.azimuth_deg, 90 - model.elevation_deg
        )
        self.weighted_shares = self.shares * self.adjustment.phase_weight
        self.right_side = self._onto_nodes(problem.phase_m)
        squares = self.weighted_shares * self.shares * self.adjustment.redundancy()
        self.diagonal = group_sum(self.nodes.ravel(), squares.ravel(), self.size)

    def _onto_nodes(self, phase_m: Scalars) -> Scalars:
        estimate = self.adjustment.solve(phase_m)
        residual_m = phase_m - estimate.explained_m - estimate.ambiguity_m
        return group_sum(self.nodes.ravel(), (self.weighted_shares * residual_m).ravel(), self.size)

    def times(self, map_m: Scalars) -> Scalars:
        return self._onto_nodes(np.einsum("kn,kn->n", map_m.take(self.nodes), self.shares))


def estimate_map(problems: Sequence[Problem], name: str, settings: Solver) -> Antenna | None:
    """None where too few epochs have GPS clocks good enough to show millimetres."""
    exact = [
        np.count_nonzero(
            p.arc.grid.count(p.arc.gps.clock_variance_m2 < p.settings.phase_sigma_m**2) > 4
        )
        for p in problems
    ]
    problems = [
        p for p, count in zip(problems, exact, strict=True) if count > p.arc.grid.epochs / 2
    ]
    covered_ns = sum(p.arc.grid.epochs for p in problems) * settings.interval_s * SECOND_NS
    if not problems or covered_ns < settings.map_min_hours * HOUR_NS:
        return None
    antenna = blank_map(name, settings)
    terms = [_Term(problem, antenna) for problem in problems]
    # Denser data repeats the same slow errors, so the tie grows with the sampling rate.
    tie = max(30 / settings.interval_s, 1) / settings.map_sigma_m**2
    diagonal = tie + sum(term.diagonal for term in terms)
    rest = np.sum([term.right_side for term in terms], axis=0)
    map_m, direction = np.zeros_like(rest), rest / diagonal
    norm = rest @ direction
    for _ in range(_STEPS):
        if norm <= 0:
            break
        image = tie * direction + sum(term.times(direction) for term in terms)
        step = norm / (direction @ image)
        map_m += step * direction
        rest -= step * image
        norm, before = rest @ (rest / diagonal), norm
        direction = rest / diagonal + norm / before * direction

    # The same values on both frequencies give that value in LC. Rounded as ANTEX will be.
    grid_m = map_m.reshape(-1, len(antenna.zenith_deg)).round(5)
    antenna.variation_m[:] = np.vstack([grid_m, grid_m[:1]])
    return antenna
