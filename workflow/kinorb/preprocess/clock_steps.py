"""Steps of the receiver's clock that show in its codes or in its phases, but not in both.

Such a step, of any size, moves code minus phase alike on all satellites and on both bands. Left
alone, it would break every track, or give the phases a clock that puts them at the wrong time.
"""

from dataclasses import replace

import numpy as np

from kinorb.errors import warn
from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    changes,
    distinct,
    group_median,
    group_sum,
    median,
    number_runs,
    robust_sigma,
    running_median,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import carriers_of
from kinorb.geodesy.interpolation import step_weights
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena

_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
_SMALLEST_M = 0.8  # a smaller step is under a wide lane, and no test takes it for a slip
# How far a satellite may be from a step and still agree on it, in Melbourne-Wübbena and in PC - LC.
_WIDEST_SCATTER_M, _WIDEST_PC_SCATTER_M = 2.0, 10.0
_FEWEST_AGREEING, _AGREEING_SHARE = 3, 0.6  # of an epoch's satellites
# The time and the epochs that are averaged on each side of a step, for its size. Over a longer
# time, GRACE's wide lanes drift along their tracks.
_AVERAGED_NS, _FEWEST_AVERAGED = 120 * SECOND_NS, 8
# Milliseconds and tenths of a microsecond, and how near them a step must be. Real data gives 3 cm.
_ROUND_STEPS_M = ((_MILLISECOND_M, 0.5), (_MILLISECOND_M / 10_000, 0.2))
_NODES = 4  # on each side of a step, for a polynomial through a track's phases
_CERTAIN_SIGMAS = 2.5
_HARMLESS_M = 300.0  # a microsecond, in which a low orbiter moves 8 mm


def remove_clock_steps(obs: Observations, kept: Flags, lock: Integers) -> Observations:
    """Return the observations without the clock steps that only codes or only phases show.

    Afterwards codes and phases have the same clock: the one by which the receiver took its samples.
    Rows must be sorted by track and time. Only the `kept` rows serve to detect steps, and `lock`
    numbers the spans of unbroken phase.
    """
    carriers = carriers_of(obs.prn)
    excess_m = -melbourne_wubbena(carriers, obs.phase1_m, obs.phase2_m, obs.code1_m, obs.code2_m)
    rows = np.flatnonzero(kept & np.isfinite(excess_m))
    excess_m = excess_m[rows]  # code minus phase, without the ionosphere
    starts = changes(lock[rows])
    step_ns = _detect_step_times(obs, rows, starts, excess_m)
    if not len(step_ns):
        return obs
    sizes_m = _estimate_step_sizes_m(step_ns, obs.time_ns[rows], starts, excess_m)
    offset_m = np.append(0, np.cumsum(sizes_m))[np.searchsorted(step_ns, obs.time_ns, "right")]
    stepped = replace(obs, phase1_m=obs.phase1_m + offset_m, phase2_m=obs.phase2_m + offset_m)
    if not _phases_have_sampling_clock(stepped, rows, starts, step_ns, sizes_m):
        return stepped
    offset_m += _estimate_earlier_steps_m(obs, excess_m - offset_m[rows], sizes_m)
    return replace(obs, code1_m=obs.code1_m - offset_m, code2_m=obs.code2_m - offset_m)


def _detect_step_times(
    obs: Observations, rows: Integers, starts: Flags, excess_m: Scalars
) -> Times:
    """Detect lasting steps of code minus phase that most satellites share, and return their times.

    A step's time is that of the first epoch after it. `excess_m` is code minus phase at the given
    `rows` of `obs`, and `starts` flags the first of those rows in each span of unbroken phase.
    """
    change_m = np.where(starts, np.nan, np.diff(excess_m, prepend=0.0))
    large_ns, count = np.unique(
        obs.time_ns[rows[np.abs(change_m) > _SMALLEST_M]], return_counts=True
    )
    suspect_ns = large_ns[count >= _FEWEST_AGREEING]
    suspect = np.flatnonzero(np.isin(obs.time_ns[rows], suspect_ns) & ~starts)
    common_m = _common_changes_m(
        obs.take(rows[suspect - 1]), obs.take(rows[suspect]), change_m[suspect]
    )
    if not common_m.any():
        return suspect_ns[:0]
    epoch_ns = distinct(obs.time_ns)
    typical_m = np.zeros(len(epoch_ns))
    typical_m[np.searchsorted(epoch_ns, suspect_ns)] = common_m
    # Neither a steady drift nor a spike of an epoch or two is a step.
    one_run = changes(np.zeros(len(epoch_ns)))
    typical_m -= running_median(typical_m, one_run, reach=3)
    level_m = running_median(np.cumsum(typical_m), one_run, reach=2)
    lasts = np.abs(np.diff(level_m, prepend=level_m[0])) > np.abs(typical_m) / 2
    return epoch_ns[lasts & (np.abs(typical_m) > _SMALLEST_M)]


def _common_changes_m(before: Observations, after: Observations, change_m: Scalars) -> Scalars:
    """Return for each epoch of `after` the change of code minus phase that most satellites share.

    Each row is one satellite at two successive epochs, and `change_m` is its change in
    Melbourne-Wübbena, with the sign of code minus phase. A satellite agrees if PC - LC shows the
    change too. The result is 0 where too few agree.
    """
    epoch_ns, epoch = np.unique(after.time_ns, return_inverse=True)
    typical_m = group_median(epoch, change_m, len(epoch_ns))
    earlier_m, later_m = (
        ionosphere_free(
            carriers_of(obs.prn), obs.code1_m - obs.phase1_m, obs.code2_m - obs.phase2_m
        )
        for obs in (before, after)
    )
    scatter_m = np.minimum(np.abs(typical_m) / 2, _WIDEST_SCATTER_M)[epoch]
    agrees = np.abs(change_m - typical_m[epoch]) < scatter_m
    agrees &= np.abs(later_m - earlier_m - typical_m[epoch]) < _WIDEST_PC_SCATTER_M
    enough = np.maximum(_AGREEING_SHARE * np.bincount(epoch), _FEWEST_AGREEING)
    return typical_m * (group_sum(epoch, agrees) >= enough)


def _estimate_step_sizes_m(
    step_ns: Times, time_ns: Times, starts: Flags, excess_m: Scalars
) -> Scalars:
    """Estimate the size of each clock step, from code minus phase (`excess_m`) on both its sides.

    `step_ns` are the steps' times. `time_ns` and `excess_m` have a row for each observation, and
    `starts` flags the first of each span of unbroken phase. The sizes are good to centimetres, so
    that the wide lanes stay whole. A size near a whole number of milliseconds, or of tenths of a
    microsecond, is taken to be exactly that.
    """
    steps_before = np.searchsorted(step_ns, time_ns, "right")
    piece_starts = starts | changes(steps_before)  # the steps cut each track into pieces
    piece = number_runs(piece_starts)
    first = np.flatnonzero(piece_starts)
    last = np.append(first[1:], len(piece)) - 1
    reach_ns = max(_AVERAGED_NS, _FEWEST_AVERAGED * sampling_ns(time_ns))
    early_m, late_m = (
        group_median(piece, np.where(distance_ns < reach_ns, excess_m, np.nan), len(first))
        for distance_ns in (time_ns - time_ns[first][piece], time_ns[last][piece] - time_ns)
    )
    across = ~starts[first[1:]] & (np.diff(steps_before[first]) == 1)
    step = steps_before[first[1:]][across] - 1
    sizes_m = np.nan_to_num(group_median(step, (early_m[1:] - late_m[:-1])[across], len(step_ns)))
    for unit_m, within_m in _ROUND_STEPS_M:
        whole_m = np.rint(sizes_m / unit_m) * unit_m
        sizes_m = np.where(np.abs(sizes_m - whole_m) < within_m, whole_m, sizes_m)
    return sizes_m


def _phases_have_sampling_clock(
    obs: Observations, rows: Integers, starts: Flags, step_ns: Times, sizes_m: Scalars
) -> bool:
    """Return whether the receiver sampled by the phases' original clock, and not by the codes'.

    If so, the codes must be corrected; otherwise the phases. In `obs`, the steps have already been
    added to the phases, so that these carry the codes' clock. Only its `rows` are used, and
    `starts` flags the first of those in each span of unbroken phase. The steps are at `step_ns`,
    and have the sizes `sizes_m`.

    If the time tags step, they decide. Otherwise the ranges do: a step of the sampling clock moves
    each range by its rate times the step. A receiver always behaves in the same way, so all its
    steps are judged together. If the ranges leave doubt, codes that do not step are believed. If
    the codes do step, the better fit decides, with a warning where the choice matters.
    """
    time_ns = obs.time_ns[rows]
    phase_m = ionosphere_free(carriers_of(obs.prn), obs.phase1_m, obs.phase2_m)[rows]
    steps_before = np.searchsorted(step_ns, time_ns, "right")
    track = number_runs(starts)
    # Windows of rows around a step, each within one track and with no other step in it.
    after = np.flatnonzero(changes(steps_before) & ~starts)
    after = after[(after >= _NODES) & (after <= len(rows) - _NODES)]
    window = after[:, None] + np.arange(-_NODES, _NODES)
    first, last = window[:, 0], window[:, -1]
    window = window[(track[first] == track[last]) & (steps_before[last] - steps_before[first] == 1)]
    if len(window) < _FEWEST_AGREEING:
        return False
    step = steps_before[window[:, 0]]
    node_s = (time_ns[window] - step_ns[step, None]) / SECOND_NS
    range_m = phase_m[window]

    tag_step_m = np.diff(node_s[:, _NODES - 2 : _NODES + 1], 2)[:, 0] * SPEED_OF_LIGHT_M_S
    size_m = np.abs(sizes_m[step])
    tags_step = median(np.abs(np.abs(tag_step_m) - size_m) - size_m / 2) < 0
    if tags_step:
        return median(tag_step_m * sizes_m[step]) < 0

    jump_m = np.einsum("wn,wn->w", step_weights(node_s, _NODES), range_m - range_m[:, :1])
    rate_m_s = (np.diff(range_m) / np.diff(node_s))[:, [_NODES - 2, _NODES]].mean(axis=1)

    def misfit_m(clock_m: Scalars) -> Scalars:
        """Return each window's misfit, if the sampling clock stepped by `clock_m` at each step.

        The misfit is how far the range's jump, corrected for the moved sample, lies from the median
        of all satellites at that step.
        """
        rest_m = jump_m + rate_m_s * clock_m[step] / SPEED_OF_LIGHT_M_S
        return np.abs(rest_m - group_median(step, rest_m, len(step_ns))[step])

    code_clock_step_m = group_median(step, jump_m, len(step_ns))
    gain_m = misfit_m(code_clock_step_m) - misfit_m(code_clock_step_m - sizes_m)
    if abs(gain_m.sum()) <= _CERTAIN_SIGMAS * gain_m.std() * len(gain_m) ** 0.5:
        if median(np.abs(code_clock_step_m) - np.abs(code_clock_step_m - sizes_m)) < 0:
            return False
        _warn_of_uncertain_clock(obs, sizes_m)
    return bool(gain_m.sum() > 0)


def _warn_of_uncertain_clock(obs: Observations, sizes_m: Scalars) -> None:
    """Warn that it is unclear whether codes or phases have the right clock, if that matters.

    It matters if the steps add up to more than 2 µs at any time.
    """
    apart_m = np.abs(np.cumsum(sizes_m)).max()
    if apart_m > 2 * _HARMLESS_M:
        apart_us = 1e3 * apart_m / _MILLISECOND_M
        warn(
            f"the codes in {obs.files} step away from the phases, by {apart_us:.3g} µs in all. The "
            "steps are too small to show which of them has the receiver's clock, and a wrong "
            "choice shifts a low orbit along the track by 8 mm for each µs. Give codes and phases "
            "with one clock"
        )


def _estimate_earlier_steps_m(obs: Observations, excess_m: Scalars, sizes_m: Scalars) -> float:
    """Estimate the sum of the clock steps that the codes had gathered before the data began.

    The sum shows if the phases start near their range: code minus phase (`excess_m`) is then a
    whole number of steps, of the size that those within the data (`sizes_m`) typically have.
    Otherwise return 0, with a warning if the steps are large.
    """
    size_m, level_m = median(np.abs(sizes_m)), median(excess_m)
    whole_m = round(level_m / size_m) * size_m
    if robust_sigma(excess_m - whole_m) < size_m / 10:
        return whole_m
    if size_m > _HARMLESS_M:
        warn(
            f"the codes in {obs.files} step by {size_m / _MILLISECOND_M:.2g} ms where the "
            "receiver's clock does not. The steps are taken out, but any before the first epoch "
            "would shift the orbit along the track. Give codes that have the clock of the time tags"
        )
    return 0.0
