"""A symmetric, positive definite band matrix, held as a tridiagonal matrix of dense blocks.

Ambiguities in order of time are coupled only while their tracks overlap, so time and memory grow
in proportion to the arc's length. SciPy has no inverse of a band matrix, which covariances need.
"""

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, group_sum


class Band:
    """A symmetric, positive definite band matrix. Call `factorise` before `solve` or `inverse`."""

    def __init__(self, size: int, width: int) -> None:
        """Lay out a matrix of `size` rows that is zero further than `width` from its diagonal."""
        self.size = size
        self.block = max(width, 16)
        self.blocks = -(-size // self.block)  # rounded up

    def storage_index(self, row: Integers, column: Integers) -> Integers:
        """Return the indices of these matrix elements in the flat storage.

        Each stored row holds three blocks: that on the diagonal, and one on either side.
        """
        return row * (3 * self.block) - (row // self.block - 1) * self.block + column

    def factorise(self, index: Integers, values: Scalars, diagonal: Scalars) -> None:
        """Assemble the matrix and factorise it, block by block.

        The matrix is the sum of `values`, each added at its storage `index`, and of `diagonal`. The
        values must list both triangles.
        """
        block = self.block
        rows = np.arange(self.blocks * block)
        stored = group_sum(index.ravel(), values.ravel(), 3 * block * len(rows))
        padded_diagonal = np.append(diagonal, np.ones(len(rows) - self.size))
        stored[self.storage_index(rows, rows)] += padded_diagonal
        _, middle, right = stored.reshape(self.blocks, block, 3, block).transpose(2, 0, 1, 3)
        self._pivots, self._gains = np.empty((2, self.blocks, block, block))
        carried = np.zeros((block, block))
        for k in range(self.blocks):
            self._pivots[k] = np.linalg.inv(middle[k] - carried)
            self._gains[k] = self._pivots[k] @ right[k]
            carried = right[k].T @ self._gains[k]

    def solve(self, right_side: Scalars) -> Scalars:
        """Solve the factorised equations for one right side, or for each column of several."""
        x = np.zeros((self.blocks * self.block, *right_side.shape[1:]))
        x[: self.size] = right_side
        x = x.reshape(self.blocks, self.block, -1)
        for k in range(1, self.blocks):
            x[k] -= self._gains[k - 1].T @ x[k - 1]
        x = self._pivots @ x
        for k in range(self.blocks - 2, -1, -1):
            x[k] -= self._gains[k] @ x[k + 1]
        return x.reshape(-1, *right_side.shape[1:])[: self.size]

    def inverse(self, reduction: Scalars | None = None) -> Scalars:
        """Return the elements of the inverse that lie within the band, in the flat storage.

        They come from Takahashi's recursion. If a `reduction` R is given, R R' is subtracted.
        """
        stored = np.zeros((self.blocks, self.block, 3, self.block))
        left, middle, right = stored.transpose(2, 0, 1, 3)
        middle[-1] = self._pivots[-1]
        for k in range(self.blocks - 2, -1, -1):
            right[k] = -self._gains[k] @ middle[k + 1]
            left[k + 1] = right[k].T
            middle[k] = self._pivots[k] - right[k] @ self._gains[k].T
        if reduction is not None:
            rows = np.pad(
                reduction, ((self.block, (self.blocks + 1) * self.block - self.size), (0, 0))
            )
            rows = rows.reshape(self.blocks + 2, self.block, -1)
            for k, part in enumerate((left, middle, right)):
                part -= rows[1:-1] @ rows[k : k + self.blocks].swapaxes(1, 2)
        return stored.ravel()


def invert_lower_triangular(lower: Scalars) -> Scalars:
    """Return the inverse of a lower triangular matrix, computed recursively by halves.

    NumPy does not know that a matrix is triangular, and takes five times as long.
    """
    half = len(lower) // 2
    if half < 24:
        return np.tril(np.linalg.inv(lower)).astype(np.float64)
    inverse = np.zeros_like(lower)
    first = invert_lower_triangular(lower[:half, :half])
    second = invert_lower_triangular(lower[half:, half:])
    inverse[:half, :half] = first
    inverse[half:, half:] = second
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
