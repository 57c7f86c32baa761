"""The span of a single arc: the one that the user names, or else that of the observations."""

import datetime as dt

import numpy as np

from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.records import Observations
from kinorb.formats.skipped import WRONG_TIME
from kinorb.formats.time_order import APART_NS, describe_strays, split_at_gaps
from kinorb.geodesy.arrays import distinct
from kinorb.geodesy.time import ALWAYS, SECOND_NS, iso, parse_time, span_text
from kinorb.models.transmitters import Products
from kinorb.solve.sampling import ON_GRID_NS, choose_epochs, span_of_tags

Time = str | dt.date


def parse_span(start: Time | None, end: Time | None) -> tuple[int, int]:
    """Return the span that the user asks for in nanoseconds, without a limit if none is given."""
    start_ns = ALWAYS[0] if start is None else parse_time(start)
    end_ns = ALWAYS[1] if end is None else parse_time(end)
    if start_ns >= end_ns:
        raise KinorbError(f"the end, {iso(end_ns)}, is not after the start, {iso(start_ns)}")
    return start_ns, end_ns


def choose_span(
    observations: Observations,
    products: Products,
    start: Time | None,
    end: Time | None,
    interval_s: float,
) -> tuple[int, int]:
    """Return the arc's start and exclusive end in nanoseconds: as given, or else all the data.

    Observations that lie over six hours from the rest and beyond the GNSS `products` do not stretch
    the span, and draw a warning. `interval_s` is the spacing of the epochs to solve. A span without
    such an epoch raises InputError.
    """
    start_ns, end_ns = parse_span(start, end)
    tag_ns = distinct(observations.time_ns)
    _, epoch_ns = choose_epochs(tag_ns, interval_s)
    if not len(epoch_ns):
        raise InputError(observations.files, f"no epoch is near a multiple of {interval_s:g} s")
    epoch_ns = epoch_ns[(epoch_ns >= start_ns) & (epoch_ns < end_ns)]
    if not len(epoch_ns):
        limits = {"from": start, "before": end}
        wanted = " ".join(f"{word} {time}" for word, time in limits.items() if time)
        cause = f"the observations cover {span_text(tag_ns)}; there are none {wanted}"
        raise InputError(observations.files, cause)

    parts = split_at_gaps(epoch_ns, APART_NS)
    covered = [part for part in parts if _is_covered(part[0], part[-1], products)] or parts
    if start is None:
        start_ns = int(covered[0][0])
        earliest_ns = int(tag_ns[tag_ns > start_ns - APART_NS][0])
        if earliest_ns < start_ns - ON_GRID_NS:
            start_ns = earliest_ns
        _warn_of_strays(observations.between(ALWAYS[0], start_ns - ON_GRID_NS))
    if end is None:
        last_ns = int(covered[-1][-1])
        latest_ns = int(tag_ns[tag_ns < last_ns + APART_NS][-1])
        end_ns = max(last_ns + round(interval_s * SECOND_NS), latest_ns + 2 * ON_GRID_NS)
        _warn_of_strays(observations.between(end_ns, ALWAYS[1]))
    return start_ns, end_ns


def note_strays(
    observations: Observations, asked_ns: tuple[int, int], span_ns: tuple[int, int]
) -> Observations:
    """Record as skipped the observations that lie in the span asked for, but outside the arc.

    `asked_ns` is the user's span, and `span_ns` the arc's. All rows are returned; the record lets
    the summary count those outside under "wrong date or time".
    """
    time_ns = observations.between(*span_of_tags(asked_ns)).time_ns
    start_ns, end_ns = span_of_tags(span_ns)
    stray = (time_ns < start_ns) | (time_ns >= end_ns)
    return observations.note_skipped(WRONG_TIME, time_ns[stray])


def _is_covered(first_ns: np.int64, last_ns: np.int64, products: Products) -> bool:
    """Return whether both the GNSS orbits and the GNSS clocks reach into this span."""
    return all(
        rows.time_ns.min() <= last_ns and rows.time_ns.max() >= first_ns
        for rows in (products.orbits, products.clocks)
    )


def _warn_of_strays(strays: Observations) -> None:
    """Warn that these observations, if any, are left out for dates beyond the GNSS products."""
    if len(strays):
        warn(
            f"{strays.files}: {describe_strays(strays.time_ns)}, and beyond the GNSS orbits or "
            "clocks, had to be left out: correct the dates, or give the products of that time"
        )
