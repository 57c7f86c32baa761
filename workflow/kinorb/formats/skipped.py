"""The tally of records that were skipped in reading, which still count as given."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from kinorb.geodesy.arrays import Times

# The reasons, as a solution's summary has them.
WRONG_TIME = "wrong date or time"
CONFLICTING = "conflicting duplicate"
OTHER_SYSTEM = "other constellation"
OTHER_ANTENNA = "other antenna"

Skipped = tuple[tuple[str, int, int], ...]  # of each entry: the reason, the epoch, and the records


def tally_skipped(reason: str, time_ns: Times) -> Skipped:
    """Return (reason, epoch, count) for each epoch among the time tags of skipped records."""
    epoch_ns, counts = np.unique(time_ns, return_counts=True)
    return tuple((reason, *pair) for pair in zip(epoch_ns.tolist(), counts.tolist(), strict=True))


def count_skipped(tallies: Iterable[Skipped], span_ns: tuple[int, int]) -> dict[str, int]:
    """Count the records of a span that were skipped in these files, by reason.

    An epoch that several files hold counts once.
    """
    most: Counter[tuple[str, int]] = Counter()
    for tally in tallies:
        own: Counter[tuple[str, int]] = Counter()
        for reason, epoch_ns, count in tally:
            if span_ns[0] <= epoch_ns < span_ns[1]:
                own[reason, epoch_ns] += count
        most |= own
    counts: Counter[str] = Counter()
    for (reason, _), count in most.items():
        counts[reason] += count
    return dict(counts)
