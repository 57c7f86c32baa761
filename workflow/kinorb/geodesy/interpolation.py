"""Polynomial interpolation of orbits that never crosses a gap and never extrapolates."""

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    Vectors,
    changes,
    number_runs,
    run_bounds,
)
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import SECOND_NS

STEADY_STEPS = 5  # more steps than this at another rate are a change of sampling, and not gaps
SPARSEST_NS = 120 * SECOND_NS  # between sparser nodes, a low orbit is off by centimetres
_SAME_STEP_NS = SECOND_NS // 10


def bracket(node_ns: Times, joined: Flags, time_ns: Times) -> tuple[Integers, Flags]:
    """Return the index of the node at or before each time, and whether the nodes cover that time.

    A time is covered if it is on a node or between two joined nodes. `joined[i]` says that there is
    no gap between nodes i - 1 and i.
    """
    left = np.searchsorted(node_ns, time_ns, "right") - 1
    if not len(node_ns):
        return left, np.zeros(len(time_ns), dtype=bool)
    inside = (left >= 0) & ((node_ns[left] == time_ns) | np.append(joined[1:], False)[left])
    return np.maximum(left, 0), inside


def follows_without_gap(node_ns: Times, step_ns: Times | int, missing: int = 0) -> Flags:
    """Flag each node that follows the node before it without a gap.

    Nodes are expected every `step_ns`. Up to `missing` absent nodes in a row do not count as a gap.
    The first node is never flagged.
    """
    joined = np.diff(node_ns, prepend=node_ns[:1]) <= (missing + 1.5) * step_ns
    joined[:1] = False
    return joined


def steady_steps_ns(node_ns: Times, default_ns: Times | int) -> Times:
    """Return the sampling at which each of a low orbit's rising nodes follows the node before it.

    More than five equal steps in a row are a sampling, which holds until the next such row. Where
    there is none, or it is too sparse to be interpolated, the result is `default_ns`.
    """
    steps_ns = np.diff(node_ns, prepend=node_ns[:1])
    first, last = run_bounds(changes(np.rint(steps_ns / _SAME_STEP_NS)))
    steady = np.flatnonzero((last - first >= STEADY_STEPS) & (steps_ns <= SPARSEST_NS))
    if not len(steady):
        return np.full(len(node_ns), default_ns)
    latest = np.searchsorted(steady, np.arange(len(node_ns)), "right") - 1
    return steps_ns[steady[latest.clip(0)]]


def first_nodes(left: Integers, inside: Flags, smooth: Flags, points: int) -> Integers:
    """Return for each time the index of the first of the `points` nodes of its polynomial.

    `left` and `inside` are the results of `bracket`. `smooth[i]` says that a polynomial may run
    from node i - 1 to node i. The nodes are centred on the time as far as its run of smooth nodes
    allows. The index is -1 where a time is not `inside`, or its run has too few nodes.
    """
    start = np.full(len(left), -1)
    left = left[inside]
    first, last = (bound[left] for bound in run_bounds(~smooth))
    centred = np.clip(left - (points // 2 - 1), first, last - points + 1)
    start[inside] = np.where(last - first + 1 >= points, centred, -1)
    return start


def interpolate_orbit(
    node_ns: Times, position_m: Vectors, start: Integers, time_ns: Times, points: int
) -> tuple[Vectors, Vectors]:
    """Interpolate an orbit, and return Earth-fixed position and inertial velocity at each time.

    Each time's polynomial runs through `points` nodes from the index `start` on. Both results are
    NaN where `start` is -1. The velocity is given along the Earth-fixed axes.

    The nodes are first turned into a frame that does not rotate, where an orbit is much smoother.
    """
    position, velocity = np.full((2, len(time_ns), 3), np.nan)
    rows = np.flatnonzero(start >= 0)
    start = start[rows]
    new_window = changes(start)
    window = np.arange(points)[:, None] + start[new_window]
    origin_ns = node_ns[window[0]]
    node_s = (node_ns[window] - origin_ns) / SECOND_NS
    table = _divided_differences(node_s, spin(position_m[window], EARTH_RATE_RAD_S * node_s))

    window_of_row = number_runs(new_window)
    time_s = (time_ns[rows] - origin_ns[window_of_row]) / SECOND_NS
    # Horner's scheme, for the polynomial and its derivative.
    value = table[-1].take(window_of_row, axis=1)
    rate = np.zeros((3, len(rows)))
    for degree in range(points - 2, -1, -1):
        from_node_s = time_s - node_s[degree].take(window_of_row)
        rate *= from_node_s
        rate += value
        value *= from_node_s
        value += table[degree].take(window_of_row, axis=1)
    position[rows], velocity[rows] = spin(np.stack([value.T, rate.T]), -EARTH_RATE_RAD_S * time_s)
    return position, velocity


def error_growth(node_ns: Times, start: Integers, time_ns: Times, points: int) -> Scalars:
    """Return the product of the distances (s) from each time to the nodes of its polynomial.

    The interpolation error is proportional to this product. It is NaN where `start` is -1.
    """
    product = np.where(start >= 0, 1.0, np.nan)
    rows = np.flatnonzero(start >= 0)
    for node in range(points):
        product[rows] *= (time_ns[rows] - node_ns[start[rows] + node]) / SECOND_NS
    return np.abs(product)


def step_weights(node_s: Scalars, before: int | Integers) -> Scalars:
    """Return the weights that estimate a step in values which otherwise follow one polynomial.

    `node_s` and the result have the shape (window, node), and `before` nodes of each window lie
    before the step. The weighted sum of a window's values is the size of its step. The weights are
    those of the highest divided difference, which leaves nothing of the polynomial.
    """
    count = node_s.shape[1]
    weights = 1 / np.prod(node_s[:, :, None] - node_s[:, None] + np.eye(count), axis=2)
    later = np.arange(count) >= np.reshape(before, (-1, 1))
    return weights / np.sum(weights * later, axis=1, keepdims=True)


def _divided_differences(node_s: Scalars, values: Vectors) -> Scalars:
    """Return the coefficients of Newton's interpolating polynomial for each window of nodes.

    The values have the shape (node, window, axis), and the result (degree, axis, window).
    """
    table = values.transpose(0, 2, 1).copy()
    for degree in range(1, len(node_s)):
        width_s = node_s[degree:] - node_s[:-degree]
        table[degree:] = (table[degree:] - table[degree - 1 : -1]) / width_s[:, None]
    return table
