"""The checks of a file's time tags: that no date strays, and that time runs forwards.

Where it does not, the values show what is wrong. Records that are merely in another order run more
smoothly once they are sorted. Records with a wrong time do not: sorting would put them among values
that they have nothing to do with.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import Origin, Rows
from kinorb.formats.skipped import WRONG_TIME
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, changes, distinct, number_runs
from kinorb.geodesy.time import DAY_NS, HOUR_NS, iso, span_text

Series = TypeVar("Series", bound=Rows)
# A record with one of these columns is a series in time. Others, such as normal points and
# biases, each stand alone, and may come in any order.
_SMOOTH_COLUMNS = ("position_m", "code1_m", "offset_s", "quaternion", "range_m")
_MOST_LEFT_OUT = 0.2  # of the records; beyond that share, the rest may as well be the wrong part
APART_NS = 6 * HOUR_NS  # a longer gap may come from a wrong date
_STRAY_NS = 6 * DAY_NS  # a wrong GPS week leaves a longer gap than this in a file of a day
_MOST_NAMED = 3  # spans of stray dates in a message


def drop_wrong_times(rows: Series) -> Series:
    """Return one file's rows without the epochs whose time tags are wrong, and warn of those.

    The rows must be in the file's order. Rows that are merely unsorted are returned as they are.
    If over a fifth of the rows are out of sequence, an InputError is raised.
    """
    name = next((name for name in _SMOOTH_COLUMNS if name in rows.columns()), None)
    if name is None or not len(rows):
        return rows
    return _without_epochs_out_of_sequence(_without_stray_dates(rows), name)


def drop_other_days(rows: Series, day_ns: tuple[int, int]) -> Series:
    """Return a daily file's rows without those dated far from its day, and warn of those.

    `day_ns` is the day's start and end. Rows that run on from the day without a gap of over six
    hours are kept. All records with wrong times are counted as skipped at the day's first epoch, so
    some rows must lie in the day.
    """
    start_ns, end_ns = day_ns[0] - rows.SPILL_OVER_NS, day_ns[1] + rows.SPILL_OVER_NS
    parts = split_at_gaps(distinct(rows.time_ns), APART_NS)
    near = [part for part in parts if part[0] < end_ns and part[-1] >= start_ns]
    stray = (rows.time_ns < near[0][0]) | (rows.time_ns > near[-1][-1])
    if stray.any():
        warn(
            f"{rows.files}: {describe_strays(rows.time_ns[stray])} had to be left out, because the "
            f"file is that of {iso(day_ns[0])[:10]}: correct the dates"
        )
        rows = _skip_wrong_times(rows, stray)
    first_ns = int(rows.between(*day_ns).time_ns.min())

    def redate(origin: Origin) -> Origin:
        """Return the origin with its records of wrong times counted at the day's first epoch."""
        tally = ((why, first_ns if why == WRONG_TIME else at, n) for why, at, n in origin.skipped)
        return replace(origin, skipped=tuple(tally))

    return replace(rows, origins=tuple(map(redate, rows.origins)))


def _skip_wrong_times(rows: Series, wrong: Flags) -> Series:
    """Return one file's rows without the `wrong` ones, which are noted as skipped."""
    kept = rows.note_skipped(WRONG_TIME, rows.time_ns[wrong]).take(~wrong)
    changed: dict[str, Any] = {}
    if "file_start_ns" in rows.columns():
        changed["file_start_ns"] = np.full(len(kept), kept.time_ns.min())
    return replace(kept, **changed)


def split_at_gaps(time_ns: Times, gap_ns: int) -> list[Times]:
    """Split rising times into parts, wherever two lie more than `gap_ns` apart."""
    return np.split(time_ns, np.flatnonzero(np.diff(time_ns) > gap_ns) + 1)


def describe_strays(time_ns: Times) -> str:
    """Return a phrase such as "2 epochs dated far from the others (...)" for these time tags."""
    epoch_ns = distinct(time_ns)
    parts = split_at_gaps(epoch_ns, DAY_NS)
    spans = [span_text(part) if len(part) > 1 else iso(part[0]) for part in parts[:_MOST_NAMED]]
    if len(parts) > _MOST_NAMED:
        spans.append("...")
    epochs = count_in_words(len(epoch_ns), "epoch", "epochs")
    return f"{epochs} dated far from the others ({', '.join(spans)})"


def _without_stray_dates(rows: Series) -> Series:
    """Return the rows without the few that lie over six days from the rest, and warn of those.

    A receiver writes such dates until it has learnt the GPS week. If they are over a fifth of the
    rows, all rows are kept.
    """
    if np.ptp(rows.time_ns) <= _STRAY_NS:
        return rows
    main_ns = max(split_at_gaps(np.sort(rows.time_ns), _STRAY_NS), key=len)
    stray = (rows.time_ns < main_ns[0]) | (rows.time_ns > main_ns[-1])
    if not 0 < stray.mean() <= _MOST_LEFT_OUT:
        return rows
    warn(
        f"{rows.files}: {describe_strays(rows.time_ns[stray])} had to be left out: correct the "
        "dates or, if they are right, give those epochs in a file of their own"
    )
    return _skip_wrong_times(rows, stray)


def _without_epochs_out_of_sequence(rows: Series, name: str) -> Series:
    """Return the rows without those at which time runs backwards while column `name` goes on.

    If sorting by time makes that column smoother, the rows are merely unsorted, and all are kept.
    Otherwise a warning is given, or an InputError raised if over a fifth would be lost.
    """
    if (rows.time_ns[1:] >= rows.time_ns[:-1]).all():
        return rows
    columns = rows.columns()
    values = columns[name].reshape(len(rows), -1)
    if name == "quaternion":  # q and -q are one attitude, and have the same outer product
        values = (values[:, :, None] * values[:, None]).reshape(len(rows), -1)
    satellite = columns[rows.KEY[0]] if len(rows.KEY) > 1 else np.zeros(len(rows))
    order = np.argsort(satellite, kind="stable")
    by_satellite = np.split(order, np.flatnonzero(changes(satellite[order]))[1:])
    unsorted = [series for series in by_satellite if not _is_monotonic(rows.time_ns[series])]
    if sum(_gain_by_sorting(rows.time_ns[series], values[series]) for series in unsorted) >= 0:
        return rows
    wrong = np.zeros(len(rows), dtype=bool)
    for series in unsorted:
        wrong[series] = _flag_out_of_sequence(rows.time_ns[series])
    _report_wrong_times(rows, wrong, unsorted)
    return _skip_wrong_times(rows, wrong)


def _is_monotonic(time_ns: Times) -> bool:
    steps_ns = np.diff(time_ns)
    return bool((steps_ns >= 0).all() or (steps_ns <= 0).all())


def _gain_by_sorting(time_ns: Times, values: Scalars) -> float:
    """Return how much shorter the path through the values gets when they are sorted by time.

    Half a median step is subtracted as a margin. Undoing a swap of two records gains two steps.
    """
    known = np.isfinite(values).all(axis=1)
    time_ns, values = time_ns[known], values[known]
    steps_as_given = np.linalg.norm(np.diff(values, axis=0), axis=1)
    if not len(steps_as_given):
        return 0.0
    by_time = values[np.argsort(time_ns, kind="stable")]
    steps_by_time = np.linalg.norm(np.diff(by_time, axis=0), axis=1)
    return float(steps_as_given.sum() - steps_by_time.sum() - np.median(steps_by_time) / 2)


def _flag_out_of_sequence(time_ns: Times) -> Flags:
    """Flag the rows whose epoch is not in every longest subsequence in which time runs one way."""
    is_new_epoch = changes(time_ns)
    epoch_ns = time_ns[is_new_epoch]
    if np.median(np.diff(epoch_ns)) < 0:  # the file is written from its end to its start
        epoch_ns = -epoch_ns
    before = _count_rising_predecessors(epoch_ns)
    after = _count_rising_predecessors(-epoch_ns[::-1])[::-1]
    in_longest = before + after == before.max()
    # An epoch is in all the longest subsequences if no other epoch can take its place.
    candidates = np.bincount(before[in_longest])
    return ~(in_longest & (candidates[before] == 1))[number_runs(is_new_epoch)]


def _count_rising_predecessors(time_ns: Times) -> Integers:
    """Count, for each epoch, those before it in the longest rising subsequence that it ends."""
    earliest_ends: list[int] = []  # entry n: the earliest end of a subsequence of n + 1 epochs
    counts = []
    for epoch_ns in time_ns.tolist():
        count = bisect_left(earliest_ends, epoch_ns)
        if count == len(earliest_ends):
            earliest_ends.append(epoch_ns)
        else:
            earliest_ends[count] = epoch_ns
        counts.append(count)
    return np.array(counts)


def _report_wrong_times(rows: Rows, wrong: Flags, unsorted: list[Integers]) -> None:
    """Warn that the `wrong` rows are left out, or raise an InputError if they are too many.

    `unsorted` has the row indices of each satellite whose times do not run one way.
    """
    time_ns = rows.time_ns[next(series for series in unsorted if wrong[series].any())]
    at = np.argmax(np.diff(time_ns) < 0)
    cause = (
        f"time runs backwards, from {iso(time_ns[at])} to {iso(time_ns[at + 1])}, "
        "while the values continue smoothly"
    )
    if wrong.mean() > _MOST_LEFT_OUT:
        raise InputError(rows.files, f"{cause}: correct the times")
    epochs = count_in_words(len(np.unique(rows.time_ns[wrong])), "epoch", "epochs")
    warn(f"{rows.files}: {cause}. {epochs} out of sequence had to be left out: correct the times")
