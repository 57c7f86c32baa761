"""The twins' measured range: its unbroken segments, and its value at any time."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.level1b import TwinRanges
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, number_runs, robust_sigma
from kinorb.geodesy.interpolation import bracket, first_nodes, follows_without_gap
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.settings import KBand

_ORDER = 4  # of the differences that show a step
_POINTS = 6  # of the polynomial between samples


@dataclass(frozen=True)
class SegmentedRange:
    """The twins' measured range, divided into unbroken segments that each have one bias."""

    time_ns: Times
    range_m: Scalars
    starts: Flags  # the sample starts a segment, and so has a new bias

    def at(self, time_ns: Times) -> tuple[Scalars, Integers]:
        """Interpolate the range to these times, and return it with each time's segment number.

        Outside the segments the range is NaN and the number is -1. The range is smooth and good to
        microns, so interpolating it hides nothing.
        """
        range_m = np.full(len(time_ns), np.nan)
        segment = np.full(len(time_ns), -1)
        left, inside = bracket(self.time_ns, ~self.starts, time_ns)
        first = first_nodes(left, inside, ~self.starts, _POINTS)
        nodes = first[first >= 0, None] + np.arange(_POINTS)
        node_s = (self.time_ns[nodes] - time_ns[first >= 0, None]) / SECOND_NS
        range_m[first >= 0] = _interpolate_to_zero(node_s, self.range_m[nodes])
        segment[inside] = number_runs(self.starts)[left[inside]]
        return range_m, segment


def split_into_segments(ranges: TwinRanges, settings: KBand) -> SegmentedRange:
    """Split the sound samples of the range into segments, at each flagged break, gap or step.

    A sample is sound if it has a value, and its signal is strong enough. The segments are found
    from the range alone, without any orbit.
    """
    sound = np.flatnonzero(ranges.sound & np.isfinite(ranges.range_m))
    time_ns, range_m = ranges.time_ns[sound], ranges.range_m[sound]
    starts = ranges.new_bias[sound] | ~follows_without_gap(time_ns, sampling_ns(ranges.time_ns))
    return SegmentedRange(
        time_ns, range_m, starts | _detect_steps(time_ns, range_m, starts, settings)
    )


def _detect_steps(time_ns: Times, range_m: Scalars, starts: Flags, settings: KBand) -> Flags:
    """Flag each sample of the range that follows a step within a segment.

    A step before a sample shows in all the fourth differences that span it. `starts` flags the
    segments that are already known.
    """
    if len(range_m) <= _ORDER:
        return np.zeros(len(range_m), dtype=bool)
    segment = number_runs(starts)
    within = segment[_ORDER:] == segment[:-_ORDER]
    difference_m = _fourth_differences_m(time_ns, range_m)
    # Sparse or rounded samples raise the limit.
    limit_m = np.fmax(settings.range_step_m, 10 * robust_sigma(difference_m[within]))
    spanning, large = (
        np.convolve(flags, np.ones(_ORDER, np.int64))
        for flags in (within, within & (np.abs(difference_m) > limit_m))
    )
    return np.append(False, (large == spanning) & (spanning > 0))


def _fourth_differences_m(time_ns: Times, range_m: Scalars) -> Scalars:
    """Return the fourth differences of the range.

    They are computed as divided differences, so that uneven time tags make no step.
    """
    steps = (time_ns - time_ns[0]) / sampling_ns(time_ns)
    for order in range(1, _ORDER + 1):
        range_m = order * np.diff(range_m) / (steps[order:] - steps[:-order])
    return range_m


def _interpolate_to_zero(node_s: Scalars, values: Scalars) -> Scalars:
    """Evaluate the polynomial through each row's nodes at time zero, by Neville's algorithm."""
    for order in range(1, node_s.shape[1]):
        low_s, high_s = node_s[:, :-order], node_s[:, order:]
        values = values[:, :-1] + np.diff(values) * low_s / (low_s - high_s)
    return values[:, 0]
