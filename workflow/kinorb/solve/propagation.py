"""The phases' errors carried through the adjustment, to the covariance of the positions.

An epoch's error is G (e - B da), where e are its phases' errors, and da = M R e those of the
ambiguities. R e is the right side of the ambiguities' reduced normal equations, and M their
cofactor matrix. Days share no ambiguity, so each is taken by itself. docs/covariance.md has the
equations, and these letters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import (
    Axes,
    Integers,
    Scalars,
    Times,
    changes,
    distinct,
    group_sum,
    number_runs,
)
from kinorb.geodesy.time import DAY_NS, SECOND_NS, sampling_ns
from kinorb.solve.banded import invert_lower_triangular
from kinorb.solve.epochs import EpochBlocks, Grid, design_matrix
from kinorb.solve.errors import PhaseErrors

_LONGEST_DENSE_TRACK = 256  # epochs; a longer one is correlated faster by FFT
_COMMON_CORRELATION_S = 1000.0  # a radian of a low orbit: such errors turn with the satellite
_BAND = 32  # ambiguities that are worked on at once
_STRIP = 384  # rows of the full matrix that are worked on at once: whole epochs


@dataclass(frozen=True)
class _Track:
    """The phases of one ambiguity, and the covariance of their errors with the right sides R e."""

    rows: slice
    near: slice  # the ambiguities that share an epoch with it
    with_sides_m2: Scalars  # (row, near ambiguity): the covariance of e and R e


class _DayAdjustment:
    """One day's adjustment, rebuilt from its error model to propagate the phases' errors.

    It needs only the columns of PhaseErrors, so stored ones give the same covariance as fresh ones.
    The letters G, R, M and e are those of this module's docstring.
    """

    def __init__(self, errors: PhaseErrors) -> None:
        self.errors = errors
        self.slow_m = errors.slow_m()
        self.time_ns, epoch = np.unique(errors.time_ns, return_inverse=True)
        self.grid = Grid(epoch, len(self.time_ns))
        self.number = number_runs(changes(errors.ambiguity))  # each row's ambiguity, from 0
        self.size = int(self.number[-1]) + 1
        self._prepare_correlation()
        reduced = self._eliminate_epochs()  # R, as (epoch, slot, slot)

        normal = group_sum(self.pairs.ravel(), reduced.ravel(), self.size**2)
        normal = normal.reshape(self.size, -1) + self._constraint_normal_matrix()
        self.cofactors = _invert_normal_matrix(normal)  # M

        reduced = reduced.reshape(self.numbers.size, -1).take(self.cell, axis=0)  # as (row, slot)
        self.tracks, sides = self._propagate_tracks(reduced)
        # M times this matrix is the covariance of da.
        self._da_factor = errors.widening[0] * np.eye(self.size)
        for rows, _ in self._ambiguity_bands():
            filled = np.flatnonzero(sides[rows].any(axis=0))
            self._da_factor[rows] += sides[rows, filled] @ self.cofactors[filled]

    def _prepare_correlation(self) -> None:
        """Store each row's time in sampling steps, and the correlation matrix of a short track."""
        step_ns = sampling_ns(self.time_ns) or SECOND_NS
        steps = np.rint(np.diff(self.time_ns) / step_ns).astype(np.int64).clip(1)
        self.step = np.append(0, np.cumsum(steps))[self.grid.epoch]
        self._fading = step_ns / SECOND_NS / self.errors.correlation_s[0]
        even = np.arange(min(self.step.max() + 1, _LONGEST_DENSE_TRACK))
        self._dense_correlation = self._correlation(even[:, None] - even)

    def _eliminate_epochs(self) -> Scalars:
        """Eliminate each epoch's position and clock, and return R as (epoch, slot, slot).

        R turns the phases' errors into the right side of the ambiguities' normal equations. This
        also stores the gain G from phases to position, and three tables of indices: `cell`, each
        row's place in a flat (epoch, slot) array; `numbers`, each cell's ambiguity; and `pairs`,
        the place in the flat matrix of the ambiguities of each (epoch, slot, slot).
        """
        errors = self.errors
        grid = self.grid
        weight = grid.spread(errors.weight)
        design = design_matrix(grid, errors.sight)
        blocks = EpochBlocks(design, weight + grid.spread(errors.code_weight))
        coupling = blocks.basis * weight
        self._root = blocks.root[:, :3]
        self.gain = np.einsum("ije,ise->jse", self._root, coupling).T.copy()  # G, transposed
        self.cell = grid.gather(np.arange(weight.size).reshape(weight.T.shape).T)
        # An empty cell has no weight, and borrows the number of its epoch's first ambiguity.
        number = grid.spread(self.number)
        self.numbers = np.where(weight > 0, number, number[0]).T.copy()
        coupling = coupling.T.copy()
        reduced = coupling @ -coupling.swapaxes(1, 2).copy()
        np.einsum("ess->es", reduced)[:] += weight.T
        self.pairs = self.numbers[:, :, None] * self.size + self.numbers[:, None, :]
        return reduced

    def _ambiguity_bands(self) -> Iterator[tuple[slice, slice]]:
        """Yield pairs of slices: a few ambiguities, and those that share an epoch with them."""
        for start in range(0, self.size, _BAND):
            near = [track.near for track in self.tracks[start : start + _BAND]]
            lowest = min(span.start for span in near)
            beyond = max(span.stop for span in near)
            yield slice(start, start + _BAND), slice(lowest, beyond)

    def _correlation(self, lag: Integers | Scalars) -> Scalars:
        """Return the correlation of two phases of a track that lie `lag` sampling steps apart.

        It is that of the white and the correlated part together, without the slow errors.
        """
        lasting = (1 - self.errors.white_share[0]) * np.exp(-self._fading * np.abs(lag))
        return np.where(lag == 0, 1.0, lasting)

    def _constraint_normal_matrix(self) -> Scalars:
        """Return the ambiguities' normal matrix from a priori sigmas and integer constraints."""
        ambiguities = self.errors.take(changes(self.number))
        normal = np.diag(ambiguities.tie_sigma_m**-2)
        partner = np.searchsorted(ambiguities.ambiguity, ambiguities.partner)
        partner = partner.clip(max=self.size - 1)
        linked = ambiguities.ambiguity[partner] == ambiguities.partner
        # The links form trees. Each ambiguity finds its tree's root by pointer jumping.
        root = np.where(linked, partner, np.arange(self.size))
        for _ in range(self.size.bit_length()):
            root = root[root]
        for tree_root in distinct(root[linked]):
            tree = np.flatnonzero(root == tree_root)
            links = tree[linked[tree], None]
            differences = (links == tree) * 1.0 - (partner[links] == tree)
            errors_m2 = differences * ambiguities.bias_sigma_m[tree] ** 2 @ differences.T
            errors_m2 += np.diag(ambiguities.link_sigma_m[links[:, 0]] ** 2)
            weighted = ambiguities.widening[0] * np.linalg.solve(errors_m2, differences)
            normal[tree[:, None], tree] += differences.T @ weighted
        return normal

    def _propagate_tracks(self, reduced: Scalars) -> tuple[list[_Track], Scalars]:
        """Carry each track's errors e to the right sides R e of the ambiguities' normal equations.

        `reduced` is R, as (row, slot). Returns the tracks, and the covariance matrix of R e less
        what the cofactors, multiplied by `errors.widening`, already hold of it.
        """
        errors = self.errors
        first = np.flatnonzero(changes(self.number))
        count = np.diff(first, append=len(errors))
        low = np.minimum.reduceat(self.numbers.min(axis=1)[self.grid.epoch], first)
        width = np.maximum.reduceat(self.numbers.max(axis=1)[self.grid.epoch], first) + 1 - low
        # Each track's columns of R are a small dense matrix. All lie in one array.
        begin = np.cumsum(width[self.number]) - width[self.number]
        # `_place` is the index of each (row, slot) in that array.
        self._place = self.numbers.take(self.grid.epoch, axis=0)
        self._place += (begin - low[self.number])[:, None]
        columns = group_sum(self._place.ravel(), reduced.ravel(), width @ count)
        sigma_m = errors.sigma_m[:, None]
        held_m2 = (errors.widening / errors.weight)[:, None]
        tracks = []
        sides = np.zeros((self.size, self.size))
        layout = np.array([first, count, begin[first], low, width]).T.tolist()
        for row, n_rows, offset, lowest, n_near in layout:
            rows = slice(row, row + n_rows)
            near = slice(lowest, lowest + n_near)
            block = columns[offset : offset + n_rows * n_near].reshape(n_rows, n_near)
            slow_m = self.slow_m[rows]
            with_sides_m2 = self._apply_correlation(rows, sigma_m[rows] * block)
            with_sides_m2 *= sigma_m[rows]
            with_sides_m2 += slow_m @ (slow_m.T @ block)
            sides[near, near] += block.T @ (with_sides_m2 - held_m2[rows] * block)
            block[:] = with_sides_m2  # in its place: fresh memory costs more time than the copy
            tracks.append(_Track(rows, near, block))
        return tracks, sides

    def _apply_correlation(self, rows: slice, columns: Scalars) -> Scalars:
        """Return the correlation matrix of a track's rows, multiplied by the matrix `columns`."""
        n = int(self.step[rows.stop - 1] - self.step[rows.start]) + 1
        if n == len(columns) <= _LONGEST_DENSE_TRACK:
            return self._dense_correlation[:n, :n] @ columns
        step = self.step[rows] - self.step[rows.start]
        if n <= _LONGEST_DENSE_TRACK:
            return self._dense_correlation.take(step, axis=0).take(step, axis=1) @ columns
        size = 2 << n.bit_length()  # a power of two, so long that the FFT does not wrap around
        even = np.zeros((columns.shape[1], size))
        even[:, step] = columns.T
        kernel = np.fft.rfft(self._correlation(np.minimum(np.arange(size), size - np.arange(size))))
        return np.fft.irfft(np.fft.rfft(even) * kernel).T[step]

    def _propagate_independent_m2(self, variance_m2: Scalars) -> Axes:
        """Return each position's covariance from independent phase errors of these variances."""
        return self.gain.swapaxes(1, 2) @ (self.gain * self.grid.spread(variance_m2).T[..., None])

    def _code_covariance_m2(self) -> Axes:
        """Return each position's covariance from the codes' errors, which count as white.

        It is what the phases leave of the epoch's cofactors.
        """
        cofactors = np.einsum("ije,ike->ejk", self._root, self._root)
        return cofactors - self._propagate_independent_m2(1 / self.errors.weight)

    def noise_m2(self) -> Axes:
        """Return each position's covariance from white noise, that of the codes and the phases."""
        white_m2 = self.errors.white_share * self.errors.sigma_m**2
        return self._code_covariance_m2() + self._propagate_independent_m2(white_m2)

    def _phase_ambiguity_covariance_m2(self) -> Scalars:
        """Return the covariance of each phase's error with its epoch's ambiguities: (row, slot)."""
        ends = np.cumsum([track.with_sides_m2.size for track in self.tracks])
        crossed_m2 = np.empty(ends[-1])
        for track, end in zip(self.tracks, ends.tolist(), strict=True):
            shape = track.with_sides_m2.shape
            part = crossed_m2[end - track.with_sides_m2.size : end].reshape(shape)
            np.matmul(track.with_sides_m2, self.cofactors[track.near, track.near], out=part)
        return crossed_m2.take(self._place)

    def lasting_m2(self) -> Axes:
        """Return the part of each position's covariance that is not white from epoch to epoch."""
        errors = self.errors
        slots = self.numbers.shape[1]
        ambiguities_m2 = np.zeros((self.size, self.size))
        for rows, near in self._ambiguity_bands():
            ambiguities_m2[rows, near] = self.cofactors[rows] @ self._da_factor[:, near]
        crossed_m2 = self._phase_ambiguity_covariance_m2()
        ranges_m2 = ambiguities_m2.take(self.pairs)
        ranges_m2.reshape(-1, slots)[self.cell] -= 2 * crossed_m2
        variance_m2 = (1 - errors.white_share) * errors.sigma_m**2
        variance_m2 += np.einsum("rt,rt->r", self.slow_m, self.slow_m)
        np.einsum("ess->es", ranges_m2)[:] += self.grid.spread(variance_m2).T
        lasting_m2 = self.gain.swapaxes(1, 2) @ (ranges_m2 @ self.gain)
        return (lasting_m2 + lasting_m2.swapaxes(1, 2)) / 2

    def add_covariance(self, matrix_m2: Scalars, time_ns: Times) -> None:
        """Add the day's covariance between these epochs to `matrix_m2`, in place.

        What is added is not symmetric: the covariance is its symmetric part.
        """
        errors = self.errors
        n = len(time_ns)
        epoch = np.searchsorted(time_ns, errors.time_ns).clip(max=n - 1)
        wanted = time_ns[epoch] == errors.time_ns
        gain = self.gain.reshape(-1, 3)[self.cell]
        ambiguity_gain, with_sides = np.zeros((2, 3 * n, self.size))
        # G Σ G' track by track, then the terms of the ambiguities, then the code's share.
        for number, track in enumerate(self.tracks):
            rows = track.rows.start + np.flatnonzero(wanted[track.rows])
            axes = (3 * epoch[rows, None] + np.arange(3)).ravel()
            ambiguity_gain[axes, number] = gain[rows].ravel()
            sides_m2 = track.with_sides_m2[wanted[track.rows]].repeat(3, axis=0)
            with_sides[axes, track.near] += gain[rows].reshape(-1, 1) * sides_m2
            phases_m2 = self._correlation(self.step[rows, None] - self.step[rows])
            phases_m2 *= np.outer(errors.sigma_m[rows], errors.sigma_m[rows])
            phases_m2 += self.slow_m[rows] @ self.slow_m[rows].T
            for axis in range(3):
                block_m2 = (gain[rows, axis, None] * phases_m2)[:, :, None] * gain[rows]
                matrix_m2[axes[axis::3, None], axes] += block_m2.reshape(len(rows), len(axes))
        through_m2 = self.cofactors @ (self._da_factor @ ambiguity_gain.T - 2 * with_sides.T)
        for strip in _strips(3 * n):
            seen = ambiguity_gain[strip].any(axis=0)
            matrix_m2[strip] += ambiguity_gain[strip, seen] @ through_m2[seen]
        day_epochs = np.searchsorted(self.time_ns, time_ns)
        _diagonal_blocks(matrix_m2)[:] += self._code_covariance_m2()[day_epochs]


def _invert_normal_matrix(normal: Scalars) -> Scalars:
    """Return the inverse of a normal matrix, whose diagonal is first raised a little in place.

    Cholesky's factor gives it in a third of the time of NumPy's general inverse.
    """
    np.einsum("aa->a", normal)[:] *= 1 + 1e-12  # rounding must not outweigh the weakest tie
    root = invert_lower_triangular(np.linalg.cholesky(normal).astype(np.float64, copy=False))
    return root.T @ root


def _strips(size: int) -> list[slice]:
    """Return slices that cut `size` rows of the full matrix into strips of whole epochs."""
    return [slice(start, start + _STRIP) for start in range(0, size, _STRIP)]


def _diagonal_blocks(matrix: Scalars) -> Axes:
    """Return a writable view of the 3 x 3 blocks on a matrix's diagonal."""
    down, along = matrix.strides
    shape = (len(matrix) // 3, 3, 3)
    strides = (3 * (down + along), down, along)
    return np.lib.stride_tricks.as_strided(matrix, shape, strides)


def _day_adjustments(errors: PhaseErrors, time_ns: Times) -> Iterator[tuple[_DayAdjustment, slice]]:
    """Yield the adjustment of each day that holds any of these times, with its slice of them."""
    day_of_row = errors.time_ns // DAY_NS
    day_of_time = time_ns // DAY_NS
    shared_days = set(day_of_row[changes(day_of_row)]) & set(day_of_time[changes(day_of_time)])
    for day_number in sorted(shared_days):
        day_errors = (
            errors if (day_of_row == day_number).all() else errors.take(day_of_row == day_number)
        )
        yield (
            _DayAdjustment(day_errors),
            slice(*np.searchsorted(day_of_time, [day_number, day_number + 1])),
        )


def epoch_covariances(errors: PhaseErrors, time_ns: Times) -> tuple[Axes, Axes]:
    """Return each epoch's 3 x 3 position covariance from the phases: the total, and its white part.

    An epoch that the phases do not determine gets zeros.
    """
    total_m2, noise_m2 = np.zeros((2, len(time_ns), 3, 3))
    for day, of_day in _day_adjustments(errors, time_ns):
        rows = of_day.start + np.searchsorted(time_ns[of_day], day.time_ns)
        noise_m2[rows] = day.noise_m2()
        total_m2[rows] = noise_m2[rows] + day.lasting_m2()
    return total_m2, noise_m2


def full_covariance(errors: PhaseErrors, time_ns: Times, total_m2: Axes) -> Scalars:
    """Return the 3n x 3n covariance matrix of the positions at these n epochs.

    `total_m2` is each epoch's total covariance. What it holds beyond the phases' errors is common
    to all satellites, and is correlated between epochs as a second-order Gauss-Markov process of
    1000 s.
    """
    matrix_m2 = np.zeros((3 * len(time_ns), 3 * len(time_ns)))
    for day, of_day in _day_adjustments(errors, time_ns):
        axes = slice(3 * of_day.start, 3 * of_day.stop)
        day.add_covariance(matrix_m2[axes, axes], time_ns[of_day])
    _add_common_errors(matrix_m2, time_ns, total_m2)
    return matrix_m2


def _add_common_errors(matrix_m2: Scalars, time_ns: Times, total_m2: Axes) -> None:
    """Make the matrix symmetric, and add the errors that are common to all satellites, in place.

    At each epoch they are what `total_m2` holds beyond the matrix's own diagonal block. Between
    epochs they are correlated as a second-order Gauss-Markov process: at a lag t, the correlation
    is (1 + t/T) exp(-t/T), with T = 1000 s.
    """
    blocks_m2 = _diagonal_blocks(matrix_m2)
    variance_m2, directions = np.linalg.eigh(total_m2 - (blocks_m2 + blocks_m2.swapaxes(1, 2)) / 2)
    roots_m = directions * np.sqrt(variance_m2.clip(0))[:, None] @ directions.swapaxes(1, 2)
    roots_m = roots_m.reshape(-1, 3)
    since = ((time_ns - time_ns[0]) / SECOND_NS / _COMMON_CORRELATION_S).repeat(3)
    for strip in _strips(len(since)):
        later = slice(strip.start, None)
        lag = np.abs(since[strip][::3, None] - since[later][::3])
        correlation = np.kron((1 + lag) * np.exp(-lag), np.ones((3, 3)))
        upper_m2 = (matrix_m2[strip, later] + matrix_m2[later, strip].T) / 2
        upper_m2 += correlation * (roots_m[strip] @ roots_m[later].T)
        square_m2 = upper_m2[:, : len(upper_m2)]
        square_m2[:] = (square_m2 + square_m2.T) / 2
        matrix_m2[strip, later] = upper_m2
        matrix_m2[later, strip] = upper_m2.T
