"""Step 8: all positions, clocks and ambiguities of an arc in one least-squares solution.

The epoch blocks are eliminated, which leaves the reduced normal equations of the ambiguities: a
Schur complement, and a band matrix. docs/method.md has the equations.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Axes, Flags, Scalars, group_mean, group_sum, number_runs
from kinorb.solve.banded import Band
from kinorb.solve.epochs import Cells, EpochBlocks, Grid


@dataclass(frozen=True)
class Estimate:
    """The least-squares estimate of an arc's positions, clocks and ambiguities."""

    correction_m: Scalars  # (4, epoch): the correction of position and clock
    explained_m: Scalars  # what that correction adds to each observation
    ambiguity_m: Scalars  # the correction of each observation's ambiguity


class Adjustment:
    """The factorised normal equations of an arc, which can be solved for any misclosures.

    Rows are observations, sorted by track. `starts` marks the first row of each ambiguity. The
    attribute `ambiguity` is each row's ambiguity number, and `size` the number of ambiguities.
    `ambiguity_sigma_m` is the sigma with which each ambiguity is tied weakly to zero.
    """

    def __init__(
        self,
        grid: Grid,
        design: Cells,
        starts: Flags,
        phase_weight: Scalars,
        code_weight: Scalars,
        ambiguity_sigma_m: float,
    ) -> None:
        self.grid = grid
        self.phase_weight = phase_weight
        self.code_weight = code_weight
        run = number_runs(starts)
        self.size = int(run[-1]) + 1
        # Numbered by their middle epochs, ambiguities that overlap in time are near each other.
        middle = group_mean(run, grid.epoch.astype(float), phase_weight > 0)
        self.ambiguity = np.argsort(np.argsort(middle, kind="stable"))[run]

        # Eliminate each epoch's position and clock.
        self._design = design
        self._weight = grid.spread(phase_weight)
        self._blocks = EpochBlocks(design, self._weight + grid.spread(code_weight))
        self._coupling = self._blocks.basis * self._weight

        # Factorise the reduced normal matrix. A cell without weight must not widen its band.
        number = grid.spread(self.ambiguity)
        highest = np.where(self._weight > 0, number, 0).max(axis=0)
        number = np.where(self._weight > 0, number, highest)
        self._band = Band(self.size, int((highest - number).max()))
        self._storage_index = self._band.storage_index(number[:, None], number[None, :])
        self._band.factorise(
            self._storage_index,
            np.einsum("ise,ite->ste", -self._coupling, self._coupling),
            group_sum(self.ambiguity, phase_weight) + ambiguity_sigma_m**-2,
        )

    def solve(
        self, phase_m: Scalars, code_m: Scalars | float = 0.0, reduction: Scalars | None = None
    ) -> Estimate:
        """Estimate positions, clocks and ambiguities from phase and code misclosures.

        The misclosures must be finite. Each ambiguity is tied weakly to zero. With a `reduction`
        R from further constraints, the ambiguities' cofactors Q become Q - R R'.
        """
        weighted = self.grid.spread(self.phase_weight * phase_m + self.code_weight * code_m)
        unexplained_m = phase_m - self.grid.gather(self._blocks.fitted_values(weighted))
        right_side = group_sum(self.ambiguity, self.phase_weight * unexplained_m)
        ambiguity_m = self._band.solve(right_side)
        if reduction is not None:
            ambiguity_m -= reduction @ (reduction.T @ right_side)
        return self._back_substitute(ambiguity_m[self.ambiguity], weighted)

    def solve_given_ambiguities(
        self, ambiguity_m: Scalars, phase_m: Scalars, code_m: Scalars
    ) -> Estimate:
        """Estimate positions and clocks, with each observation's ambiguity held as given."""
        weighted = self.grid.spread(self.phase_weight * phase_m + self.code_weight * code_m)
        return self._back_substitute(ambiguity_m, weighted)

    def _back_substitute(self, ambiguity_m: Scalars, weighted: Cells) -> Estimate:
        """Solve each epoch's position and clock, once the ambiguities are known.

        `weighted` is weight times misclosure, summed over phase and code.
        """
        correction_m = self._blocks.solve(
            weighted - self.grid.spread(self.phase_weight * ambiguity_m)
        )
        explained_m = self.grid.gather(np.einsum("ise,ie->se", self._design, correction_m))
        return Estimate(correction_m, explained_m, ambiguity_m)

    def cofactors_times(self, columns: Scalars) -> Scalars:
        """Return the ambiguities' cofactor matrix, multiplied by the matrix `columns`."""
        return self._band.solve(columns)

    def redundancy(self) -> Scalars:
        """Return each phase's redundancy number within its epoch.

        The small share that the ambiguities absorb is neglected.
        """
        return self.grid.gather(self._blocks.redundancy(self._weight))

    def position_cofactors(self, reduction: Scalars | None = None) -> tuple[Axes, Axes]:
        """Return each position's 3 x 3 cofactors in two parts, whose sum is the whole.

        The first part is that of the epoch's own observations. The second comes from the
        ambiguities. With a `reduction` R from further constraints, the ambiguities' cofactors are Q
        - R R'.
        """
        root = self._blocks.root[:, :3]
        gain = np.einsum("ije,ise->jse", root, self._coupling)
        cofactors = self._band.inverse(reduction).take(self._storage_index)
        gain_times_cofactors = np.einsum("jse,ste->jte", gain, cofactors)
        from_epoch = np.einsum("ije,ike->ejk", root, root)
        from_ambiguities = np.einsum("jte,kte->ejk", gain_times_cofactors, gain)
        return from_epoch, from_ambiguities
