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
    correction_m: Scalars  # (4, epoch): position and clock
    explained_m: Scalars  # what that correction adds to each observation
    ambiguity_m: Scalars  # each observation's


class Adjustment:
    """Factorised normal equations. Rows are sorted by track, and `starts` begins each ambiguity."""

    def __init__(
        self,
        grid: Grid,
        design: Cells,
        starts: Flags,
        phase_weight: Scalars,
        code_weight: Scalars,
        ambiguity_sigma_m: float,
    ) -> None:
        self.grid, self.phase_weight, self.code_weight = grid, phase_weight, code_weight
        run = number_runs(starts)
        self.size = int(run[-1]) + 1
        # Numbered by their middle epochs, ambiguities that overlap in time are near each other.
        middle = group_mean(run, grid.epoch.astype(float), phase_weight > 0)
        self.ambiguity = np.argsort(np.argsort(middle, kind="stable"))[run]

        self._design, self._weight = design, grid.spread(phase_weight)
        self._blocks = EpochBlocks(design, self._weight + grid.spread(code_weight))
        self._coupling = self._blocks.basis * self._weight
        number = grid.spread(self.ambiguity)
        highest = np.where(self._weight > 0, number, 0).max(axis=0)
        number = np.where(self._weight > 0, number, highest)
        self._band = Band(self.size, int((highest - number).max()))
        self._place = self._band.place(number[:, None], number[None, :])
        self._band.factorise(
            self._place,
            np.einsum("ise,ite->ste", -self._coupling, self._coupling),
            group_sum(self.ambiguity, phase_weight) + ambiguity_sigma_m**-2,
        )

    def solve(self, phase_m: Scalars, code_m: Scalars | float = 0.0) -> Estimate:
        """From finite misclosures; each ambiguity is tied weakly to zero."""
        weighted = self.grid.spread(self.phase_weight * phase_m + self.code_weight * code_m)
        unexplained_m = phase_m - self.grid.gather(self._blocks.fit(weighted))
        ambiguity_m = self._band.solve(group_sum(self.ambiguity, self.phase_weight * unexplained_m))
        return self._given(ambiguity_m[self.ambiguity], weighted)

    def with_ambiguities(self, ambiguity_m: Scalars, phase_m: Scalars, code_m: Scalars) -> Estimate:
        """Positions and clocks under each observation's given ambiguity."""
        weighted = self.grid.spread(self.phase_weight * phase_m + self.code_weight * code_m)
        return self._given(ambiguity_m, weighted)

    def _given(self, ambiguity_m: Scalars, weighted: Cells) -> Estimate:
        correction_m = self._blocks.solve(
            weighted - self.grid.spread(self.phase_weight * ambiguity_m)
        )
        explained_m = self.grid.gather(np.einsum("ise,ie->se", self._design, correction_m))
        return Estimate(correction_m, explained_m, ambiguity_m)

    def cofactors_times(self, columns: Scalars) -> Scalars:
        """The ambiguities' cofactor matrix times a matrix."""
        return self._band.solve(columns)

    def redundancy(self) -> Scalars:
        """Of each phase within its epoch; the ambiguities' small share is left aside."""
        return self.grid.gather(self._blocks.redundancy(self._weight))

    def position_cofactors(self, reduction: Scalars | None = None) -> tuple[Axes, Axes]:
        """Each epoch's own share, and the ambiguities' share.

        With a `reduction` R from further constraints, the ambiguities' cofactors are Q - R R'.
        """
        root = self._blocks.root[:, :3]
        gain = np.einsum("ije,ise->jse", root, self._coupling)
        cofactors = self._band.inverse(reduction).take(self._place)
        spread = np.einsum("jse,ste->jte", gain, cofactors)
        return np.einsum("ije,ike->ejk", root, root), np.einsum("jte,kte->ejk", spread, gain)
