"""The epochs that get a position, in data whose sampling may change at any time."""

import numpy as np

from kinorb.geodesy.arrays import Times, changes, distinct, run_maxima, running_median
from kinorb.geodesy.interpolation import STEADY_STEPS
from kinorb.geodesy.time import SECOND_NS
from kinorb.settings import Method, Solver

ON_GRID_NS = SECOND_NS // 20  # a time tag this near to a multiple of the interval counts as on it
_RATE_NS = SECOND_NS // 10  # a receiver's sampling is a multiple of this
_MOST_UNEVEN = 0.1  # of the steps; a few come from restarts, which no interval mends


def choose_epochs(time_ns: Times, interval_s: float) -> tuple[Times, Times]:
    """Choose the time tag nearest to each multiple of the interval.

    Returns those tags, and the time of each one's position. A tag within 0.05 s of the multiple
    gives a position at the multiple itself. Data that is sampled off the grid gives positions at
    its own tags. A tag does not stand in for a nearer one that the sampling around it should give.
    """
    tag_ns = distinct(time_ns)
    if not len(tag_ns):
        return tag_ns, tag_ns
    step_ns = round(interval_s * SECOND_NS)
    grid_ns = _nearest_multiple(tag_ns, step_ns) * step_ns
    # Of two tags equally near, the later one; rounded, so that a drifting clock does not waver.
    distance = np.rint(np.abs(tag_ns - grid_ns) / (2 * ON_GRID_NS)) - 0.5 * (tag_ns > grid_ns)
    chosen = run_maxima(changes(grid_ns), -distance)
    if (np.abs(tag_ns - grid_ns)[chosen] > ON_GRID_NS).any():
        chosen &= np.abs(tag_ns - grid_ns) <= _local_sampling_ns(tag_ns, step_ns) // 2 + ON_GRID_NS
    tag_ns = tag_ns[chosen]
    grid_ns = grid_ns[chosen]
    return tag_ns, np.where(np.abs(tag_ns - grid_ns) <= ON_GRID_NS, grid_ns, tag_ns)


def fit_interval(method: Method, time_ns: Times) -> Method:
    """Return the method with an `interval_s` that data with these time tags can keep to.

    Data at 20 s has no epoch every 30 s. Where many steps would be uneven, the interval is
    shortened to the multiple of the data's sampling that leaves the fewest uneven steps. If none
    leaves at most a tenth uneven, the method is returned as it is. So it is if the user has chosen
    another interval than the default.
    """
    if method.solver.interval_s != Solver().interval_s:
        return method
    tag_ns = distinct(time_ns)
    asked_ns = round(method.solver.interval_s * SECOND_NS)
    if _uneven_share(tag_ns, asked_ns) <= _MOST_UNEVEN:
        return method
    rounded_ns = _nearest_multiple(_local_sampling_ns(tag_ns, asked_ns), _RATE_NS) * _RATE_NS
    steps_ns = distinct(rounded_ns[(rounded_ns > 0) & (rounded_ns < asked_ns)])
    candidates_ns = sorted({asked_ns, *(asked_ns // steps_ns * steps_ns).tolist()}, reverse=True)
    best_ns = min(candidates_ns, key=lambda interval_ns: _uneven_share(tag_ns, interval_ns))
    if _uneven_share(tag_ns, best_ns) > _MOST_UNEVEN:
        return method
    return method.with_values({"interval_s": best_ns / SECOND_NS})


def _uneven_share(tag_ns: Times, interval_ns: int) -> float:
    """Return the share of the steps between the chosen epochs that are not whole intervals."""
    steps_ns = np.diff(choose_epochs(tag_ns, interval_ns / SECOND_NS)[1])
    off_ns = steps_ns - _nearest_multiple(steps_ns, interval_ns) * interval_ns
    return np.count_nonzero(np.abs(off_ns) > ON_GRID_NS) / max(len(steps_ns), 1)


def span_of_tags(span_ns: tuple[int, int]) -> tuple[int, int]:
    """Return the span of the time tags that belong to the epochs in `span_ns`.

    It is 0.05 s earlier, because a tag just before an epoch counts with that epoch.
    """
    return span_ns[0] - ON_GRID_NS, span_ns[1] - ON_GRID_NS


def count_expected_epochs(time_ns: Times, interval_s: float, span_ns: tuple[int, int]) -> int:
    """Count the epochs that a span would have if the data with these time tags had no gaps.

    Where the data is sparser than the interval, its own sampling counts.
    """
    interval_ns = round(interval_s * SECOND_NS)
    tag_ns = distinct(time_ns)
    chosen_ns, epoch_ns = choose_epochs(tag_ns, interval_s)
    inside = (epoch_ns >= span_ns[0]) & (epoch_ns < span_ns[1])
    if not inside.any():  # the multiples of the interval: ceil(end / it) - ceil(start / it)
        return -(-span_ns[1] // interval_ns) + (-span_ns[0] // interval_ns)
    epoch_ns = epoch_ns[inside]
    step_ns = _local_sampling_ns(tag_ns, interval_ns)[np.searchsorted(tag_ns, chosen_ns[inside])]
    step_ns = np.where(step_ns > interval_ns + ON_GRID_NS, step_ns, interval_ns)
    gap_step_ns = np.maximum(step_ns[:-1], step_ns[1:])
    steps = np.where(
        gap_step_ns > interval_ns,
        _nearest_multiple(np.diff(epoch_ns), gap_step_ns).clip(1),
        np.diff(_nearest_multiple(epoch_ns, interval_ns)),
    )
    before = (epoch_ns[0] - span_ns[0]) // step_ns[0]
    after = (span_ns[1] - 1 - epoch_ns[-1]) // step_ns[-1]
    return int(before + 1 + steps.sum() + after)


def _nearest_multiple(time_ns: Times, step_ns: Times | int) -> Times:
    """Return each time as a whole number of steps, with halves rounded up."""
    return (time_ns + step_ns // 2) // step_ns


def _local_sampling_ns(tag_ns: Times, default_ns: int) -> Times:
    """Return the usual step around each of these distinct, rising time tags.

    Where the sampling changes, a tag gets the longer step. A lone tag gets `default_ns`.
    """
    if len(tag_ns) < 2:
        return np.full(len(tag_ns), default_ns)
    steps_ns = np.diff(tag_ns).astype(float)
    one_run = changes(np.zeros(len(steps_ns)))
    usual_ns = np.pad(running_median(steps_ns, one_run, STEADY_STEPS), 1, "edge")
    return np.maximum(usual_ns[:-1], usual_ns[1:]).astype(np.int64)
