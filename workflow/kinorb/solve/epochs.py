"""Least squares at many epochs at once."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Flags, Integers, Scalars, Vectors

Cells = NDArray[np.float64]  # (slot, epoch), or (parameter, slot, epoch)
Element = TypeVar("Element", bound=np.generic)


class Grid:
    """A layout of observations as a (slot, epoch) array, for working on all epochs at once.

    Each observation (a row) gets one cell: its epoch's first takes slot 0, the next slot 1, and so
    on. `epoch` is each row's epoch index, and `epochs` the number of epochs.
    """

    def __init__(self, epoch: Integers, epochs: int) -> None:
        order = np.argsort(epoch, kind="stable")
        count = np.bincount(epoch, minlength=epochs)
        slot = np.empty(len(epoch), dtype=np.int64)
        slot[order] = np.arange(len(epoch)) - (np.cumsum(count) - count)[epoch[order]]
        self.epoch = epoch
        self.epochs = epochs
        self._cell = slot * epochs + epoch
        self._row = np.full((count.max(initial=1), epochs), len(epoch))  # past the last, if empty
        self._row[slot, epoch] = np.arange(len(epoch))

    def spread(self, rows: NDArray[Element]) -> NDArray[Element]:
        """Rearrange values given by row into (slot, epoch) cells; the inverse of `gather`.

        Empty cells are zero. Leading axes are kept.
        """
        padded = np.zeros((*rows.shape[:-1], len(self.epoch) + 1), rows.dtype)
        padded[..., :-1] = rows
        return padded.take(self._row, axis=-1)

    def gather(self, cells: NDArray[Element]) -> NDArray[Element]:
        """Rearrange (slot, epoch) cells into values by row; the inverse of `spread`."""
        return cells.take(self._cell)

    def count(self, rows: Flags) -> Integers:
        """Return the number of flagged rows at each epoch."""
        return np.bincount(self.epoch[rows], minlength=self.epochs)


def design_matrix(grid: Grid, sight: Vectors) -> Cells:
    """Return the ranges' partials by position and clock, as (4, slot, epoch).

    `sight` is each row's unit vector from the receiver to the transmitter.
    """
    return grid.spread(np.vstack([-sight.T, np.ones(len(sight))]))


class EpochBlocks:
    """The 4x4 normal equations of position and clock at every epoch, factorised.

    With N = L L', `root` is the inverse of L and `basis` is `root` times the design matrix.
    The factorisation runs across the epochs: LAPACK, called for each tiny matrix, takes nearly
    three times as long, which would add 7 % to a day's time.
    """

    def __init__(self, design: Cells, weight: Cells) -> None:
        normal = [  # its lower triangle
            np.einsum("se,jse->je", design[i] * weight, design[: i + 1]) for i in range(4)
        ]
        ridge = 1e-12 * normal[3][3] + 1e-12  # keeps an epoch with too few satellites finite
        lower, self.root = np.zeros((2, 4, 4, weight.shape[1]))
        self.basis = np.empty(design.shape)
        # Cholesky's factor and its inverse, row by row.
        for i in range(4):
            for j in range(i):
                rest = normal[i][j] - (lower[i, :j] * lower[j, :j]).sum(axis=0)
                lower[i, j] = rest * self.root[j, j]
            pivot = normal[i][i] - (lower[i, :i] ** 2).sum(axis=0)
            self.root[i, i] = 1 / np.sqrt(np.maximum(pivot, 0) + ridge)
            self.root[i, :i] = -self.root[i, i] * np.einsum(
                "ke,kje->je", lower[i, :i], self.root[:i, :i]
            )
            np.einsum("je,jse->se", self.root[i, : i + 1], design[: i + 1], out=self.basis[i])

    def solve(self, weighted: Cells) -> Scalars:
        """Return the least-squares corrections of position and clock, as (4, epoch).

        `weighted` is each observation's weight times its misclosure.
        """
        return np.einsum("ije,ie->je", self.root, np.einsum("ise,se->ie", self.basis, weighted))

    def fitted_values(self, weighted: Cells) -> Cells:
        """Return the part of each misclosure that its epoch's position and clock explain.

        `weighted` is each observation's weight times its misclosure.
        """
        return np.einsum("ise,ie->se", self.basis, np.einsum("ise,se->ie", self.basis, weighted))

    def redundancy(self, weight: Cells) -> Cells:
        """Return each observation's redundancy number: the share of its error in its residual."""
        return 1 - weight * np.einsum("ise,ise->se", self.basis, self.basis)

    def position_gain(self, weight: Cells) -> Cells:
        """Return how far the position moves in 3D for each metre of an observation's error."""
        gain = np.einsum("ije,ise->jse", self.root[:, :3], self.basis)
        return weight * np.sqrt(np.einsum("jse,jse->se", gain, gain))
