"""Names for array shapes, and the few array operations that every stage uses.

A run is a stretch of consecutive rows. It is given by `starts`, which is True at the first row of
each run. A group is a set of rows in any order. It is given by `group`, which holds each row's
group number, counted from 0.
"""

import numpy as np
from numpy.typing import NDArray

Scalars = NDArray[np.float64]  # (n,)
Vectors = NDArray[np.float64]  # (n, 3)
Axes = NDArray[np.float64]  # (n, 3, 3): row i is the frame's axis i
Times = NDArray[np.int64]  # nanoseconds, see geodesy.time
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Labels = NDArray[np.str_]


def dot(a: Vectors, b: Vectors) -> Scalars:
    """Return the scalar product of each pair of vectors, which lie along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Vectors) -> Scalars:
    """Return the Euclidean length of each vector."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Vectors) -> Vectors:
    """Return each vector scaled to length 1."""
    return vectors / length(vectors)[..., None]


def into_frame(axes: Axes, vectors: Vectors) -> Vectors:
    """Return the components of each vector along the given axes."""
    return np.einsum("...ij,...j->...i", axes, vectors)


def out_of_frame(axes: Axes, components: Vectors) -> Vectors:
    """Return the vectors that have these components along the given axes.

    This is the inverse of `into_frame`.
    """
    return np.einsum("...ij,...i->...j", axes, components)


def rms(values: NDArray[np.float64]) -> float:
    """Return the root mean square of the values, or NaN if there are none."""
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else float("nan")


def mean(values: Scalars) -> float:
    """Return the mean of the values, or NaN if there are none."""
    return float(values.mean()) if len(values) else float("nan")


def median(values: Scalars) -> float:
    """Return the median of the finite values, or NaN if there are none."""
    ordered = np.sort(values[np.isfinite(values)])  # several times as fast as np.median
    size = len(ordered)
    return float(ordered[(size - 1) // 2] + ordered[size // 2]) / 2 if size else float("nan")


def robust_sigma(values: Scalars) -> float:
    """Estimate the standard deviation about zero from the median of the absolute values."""
    return 1.4826 * median(np.abs(values))


def changes(*keys: NDArray[np.generic]) -> Flags:
    """Flag the first row, and every row at which any key differs from the row before."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def distinct(values: Integers) -> Integers:
    """Return the distinct values in rising order.

    np.unique does the same, but is slower on time tags and imports numpy.ma, which takes 1 % of the
    time that a day's solution needs.
    """
    ordered = np.sort(values)
    return ordered[changes(ordered)]


def number_runs(starts: Flags) -> Integers:
    """Return for each row the number of its run, counted from 0; `starts` flags each first row."""
    return np.cumsum(starts, dtype=np.int64) - 1


def run_bounds(starts: Flags) -> tuple[Integers, Integers]:
    """Return for each row the indices of the first and of the last row of its run."""
    first = np.flatnonzero(starts)
    last = np.append(first[1:], len(starts)) - 1
    run = number_runs(starts)
    return first[run], last[run]


def group_sum(group: Integers, values: Scalars | Flags, size: int = 0) -> Scalars:
    """Return the sum of the values in each group, for at least `size` groups."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def group_mean(
    group: Integers, values: Scalars, weights: Scalars | Flags, size: int = 0
) -> Scalars:
    """Return the weighted mean of each group, or NaN where a group has no weight."""
    total = group_sum(group, weights, size)
    weighted = group_sum(group, np.where(weights > 0, values, 0.0) * weights, size)
    return np.divide(weighted, total, out=np.full(len(total), np.nan), where=total > 0)


def group_median(group: Integers, values: Scalars, size: int) -> Scalars:
    """Return the median of each group's finite values, or NaN where a group has none."""
    finite = np.isfinite(values)
    group, values = group[finite], values[finite]
    if not len(values):
        return np.full(size, np.nan)
    # Several times as fast as np.lexsort: a stable sort of small integers is a radix sort.
    order = np.argsort(values)
    keys = group[order].astype(np.min_scalar_type(group.max()))
    ordered = values[order[np.argsort(keys, kind="stable")]]
    count = np.bincount(group, minlength=size)
    first = np.cumsum(count) - count
    low = ordered.take(first + (count - 1) // 2, mode="clip")
    high = ordered.take(first + count // 2, mode="clip")
    return np.where(count > 0, (low + high) / 2, np.nan)


def run_maxima(starts: Flags, values: Scalars) -> Flags:
    """Flag the row with the largest value in each run, and the first of them if several tie."""
    run = number_runs(starts)
    largest = np.flatnonzero(values == np.maximum.reduceat(values, np.flatnonzero(starts))[run])
    chosen = np.zeros(len(values), dtype=bool)
    chosen[largest[changes(run[largest])]] = True
    return chosen


def running_median(values: Scalars, starts: Flags, reach: int) -> Scalars:
    """Return for each row the median of the 2 * reach + 1 rows around it, within its run.

    Near a run's end the window shifts to stay inside the run. A run that is shorter than the window
    is taken whole. Of two middle values, the lower is taken.
    """
    first, last = run_bounds(starts)
    width = 2 * reach + 1
    low = np.maximum(np.minimum(np.arange(len(values)) - reach, last - width + 1), first)
    count = np.minimum(last - low + 1, width)
    padded = np.append(values, np.zeros(width))
    window = np.lib.stride_tricks.sliding_window_view(padded, width)[low]
    short = np.flatnonzero(count < width)
    window[short] = np.where(np.arange(width) < count[short, None], window[short], np.inf)
    window.sort(axis=1)
    return window[np.arange(len(values)), (count - 1) // 2]
