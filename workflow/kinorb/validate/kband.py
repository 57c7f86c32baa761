"""The comparison of two orbits' distance with the twins' K-band or laser range."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.records import Ephemeris, Rows
from kinorb.geodesy.arrays import (
    Integers,
    Labels,
    Scalars,
    Times,
    Vectors,
    changes,
    group_mean,
    group_median,
    length,
    median,
    number_runs,
    robust_sigma,
    run_bounds,
)
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.settings import KBand
from kinorb.validate.compare import ANOTHER_ORBIT_M, distance_text
from kinorb.validate.orbits import orbit_at
from kinorb.validate.shifts import Shift, find_time_shift
from kinorb.validate.twin_range import SegmentedRange

# The reasons for which a point is not used.
SHORT = "short segment"
OUTLYING = "outlying point"
_SUSPECT_M = 0.1  # from this robust sigma of the residuals on, a cause is sought
_WRONG_M = 10.0  # from this one on, the orbits are certainly wrong
_FARTHEST_M = 2e6  # twins keep within a few hundred kilometres
_LAG_NS = 600 * SECOND_NS  # over which residuals are differenced, to be rid of their bias


@dataclass(frozen=True, kw_only=True)
class TwinResiduals(Rows):
    """Residuals of the twins' range, with a row for each epoch that has it and both positions."""

    distance_m: Scalars  # computed from the orbits
    residual_m: Scalars  # measured minus computed, less the bias; NaN in a short segment
    unedited_m: Scalars  # likewise, with the outliers taking part in the bias
    segment: Integers
    reason: Labels


def comparison_epochs(first: Ephemeris, second: Ephemeris, measured: SegmentedRange) -> Times:
    """Return the epochs at which the distance of two orbits is compared with the range.

    They are the sparser orbit's own epochs within the other's span, as if it had no gaps. If the
    orbits are denser than the range, only those epochs count that the range has too.
    """
    sparser = max(first, second, key=lambda orbit: (_step_ns(orbit), -len(orbit)))
    start_ns = max(first.time_ns[0], second.time_ns[0])
    end_ns = min(first.time_ns[-1], second.time_ns[-1])
    time_ns = _fill_missing_epochs(sparser.between(start_ns, end_ns + 1))
    range_step_ns = sampling_ns(measured.time_ns)
    if range_step_ns > sparser.step_ns.min():
        shared = (time_ns - measured.time_ns[0]) % range_step_ns == 0
        return time_ns[shared] if shared.any() else time_ns
    return time_ns


def twin_residuals(
    first: Ephemeris, second: Ephemeris, measured: SegmentedRange, time_ns: Times, settings: KBand
) -> TwinResiduals:
    """Compute the measured range minus the orbits' distance, less one bias for each segment.

    Times without the range or a position get no row. Outliers and the points of short segments get
    a `reason`.
    """
    distance_m = length(_position_m(first, time_ns) - _position_m(second, time_ns))
    range_m, segment = measured.at(time_ns)
    known = np.isfinite(range_m - distance_m)
    time_ns, biased_m = time_ns[known], (range_m - distance_m)[known]
    starts = changes(segment[known])
    segment = number_runs(starts)

    low, high = run_bounds(starts)
    long_enough = (high - low + 1 >= settings.min_segment_points) & (
        time_ns[high] - time_ns[low] >= settings.min_segment_s * SECOND_NS
    )
    biased_m[~long_enough] = np.nan
    reason = np.where(long_enough, "", SHORT).astype("U16")
    about_median_m = biased_m - group_median(segment, biased_m, len(segment))[segment]
    reason[_find_outliers(about_median_m, settings)] = OUTLYING
    return TwinResiduals(
        time_ns=time_ns,
        distance_m=distance_m[known],
        residual_m=biased_m - group_mean(segment, biased_m, reason == "")[segment],
        unedited_m=biased_m - group_mean(segment, biased_m, long_enough)[segment],
        segment=segment,
        reason=reason,
    )


def _fill_missing_epochs(orbit: Ephemeris) -> Times:
    """Return an orbit's epochs, with further ones at its sampling there inserted into each gap."""
    time_ns = orbit.time_ns
    step_ns = np.maximum(orbit.step_ns, np.append(orbit.step_ns[1:], 1)).clip(1)
    repeats = np.rint(np.diff(time_ns, append=time_ns[-1:]) / step_ns).clip(1).astype(np.int64)
    steps_since = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    return np.repeat(time_ns, repeats) + steps_since * np.repeat(step_ns, repeats)


def _step_ns(orbit: Ephemeris) -> int:
    """Return the longest sampling interval of an orbit's files, and at least 1 ns."""
    return max(int(orbit.step_ns.max()), 1)


def _position_m(orbit: Ephemeris, time_ns: Times) -> Vectors:
    """Return the orbit's positions at these times, interpolated only between its epochs.

    At one of its epochs the orbit's own position is taken, however short the run that it lies in.
    """
    row = np.searchsorted(orbit.time_ns, time_ns).clip(max=len(orbit) - 1)
    position_m = orbit.position_m[row]
    between = orbit.time_ns[row] != time_ns
    position_m[between] = orbit_at(orbit, time_ns[between], noisy=True)[0]
    return position_m


def _find_outliers(residual_m: Scalars, settings: KBand) -> Integers:
    """Return the indices of the largest residuals beyond the outlier limit.

    At most `max_outlier_share` of all are returned, because more than a few are the orbits' own
    error.
    """
    size_m = np.nan_to_num(np.abs(residual_m))
    limit_m = np.fmax(settings.outlier_sigmas * robust_sigma(residual_m), settings.outlier_floor_m)
    most = int(settings.max_outlier_share * np.isfinite(residual_m).sum())
    largest = np.argsort(-size_m)[:most]
    return largest[size_m[largest] > limit_m]


def misfit_cause(
    first: Ephemeris, second: Ephemeris, measured: SegmentedRange, residuals: TwinResiduals
) -> str:
    """Return why these are not the orbits of the twins that ranged, or "" if they may be.

    The causes are one satellite given twice, shifted time tags, orbits too far apart for twins, and
    any other misfit of 10 m or more.
    """
    distance_m = median(residuals.distance_m)
    sigma_m = robust_sigma(residuals.residual_m)
    if distance_m < ANOTHER_ORBIT_M:
        return f"the orbits are {distance_text(distance_m)} apart: they are of the same satellite"
    if not sigma_m > _SUSPECT_M:
        return ""
    finding = f"the orbits' distance misses the range by {distance_text(sigma_m)} about its biases"
    shifts = {
        whose: _find_shift(first, second, measured, residuals, shifted, far=sigma_m > _WRONG_M)
        for whose, shifted in (
            ("the first orbit has", (True, False)),
            ("the second orbit has", (False, True)),
            ("against the range, both orbits have", (True, True)),
        )
    }
    explaining = [whose for whose, shift in shifts.items() if shift.explains]
    if explaining:
        whose = min(explaining, key=lambda whose: shifts[whose].after_m)
        tags = shifts[whose].text(residuals.time_ns[0])
        return f"{finding}: they are shifted in time; {whose} time tags {tags}"
    if sigma_m < _WRONG_M:
        return ""
    if distance_m > _FARTHEST_M:
        return (
            f"the orbits are {distance_text(distance_m)} apart: they are not of twins in one frame"
        )
    return f"{finding}: one of them is damaged, or not of the twins that measured it"


def _find_shift(
    first: Ephemeris,
    second: Ephemeris,
    measured: SegmentedRange,
    residuals: TwinResiduals,
    shifted: tuple[bool, bool],
    *,
    far: bool,
) -> Shift:
    """Find the shift of the orbits' time tags that best explains their misfit to the range.

    `shifted` says whether the first orbit is shifted, and whether the second is. With `far`, shifts
    of hours are tried too. The misfit is the change of the residual over up to ten minutes of one
    segment, which is free of the range's bias.
    """
    time_ns = residuals.time_ns
    last = run_bounds(changes(residuals.segment))[1]
    partner = np.minimum(np.searchsorted(time_ns, time_ns + _LAG_NS), last)
    range_m = measured.at(time_ns)[0]

    def biased_m(rows: Integers, shift_ns: Times) -> Scalars:
        """Return the range minus the shifted orbits' distance at these rows, bias included."""
        first_m, second_m = (
            orbit_at(orbit, time_ns[rows] + shift_ns if is_shifted else time_ns[rows])[0]
            for orbit, is_shifted in zip((first, second), shifted, strict=True)
        )
        return range_m[rows] - length(first_m - second_m)

    def misfit_m(rows: Integers, shift_ns: Times) -> Scalars:
        """Return the change of the residual from each of these rows to its later partner."""
        return (biased_m(partner[rows], shift_ns) - biased_m(rows, shift_ns))[:, None]

    return find_time_shift(misfit_m, np.flatnonzero(partner > np.arange(len(partner))), far=far)
