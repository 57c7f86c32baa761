"""The choice between signals on one frequency, such as L2W and L2L, for each pass of a satellite.

Each change of signal starts a new ambiguity, or moves the code by a bias. So a pass keeps to its
steadiest signal, and another one only fills that signal's gaps. Only passes on the same signals can
be tied to each other, so a signal that is steadier in the file as a whole also wins in a draw.
"""

import numpy as np

from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, changes, group_sum, number_runs
from kinorb.geodesy.time import MINUTE_NS

_PASS_GAP_NS = 10 * MINUTE_NS  # a low orbiter sees a satellite again after half an hour or more
# A preferred signal gives way only to one that is this many times as steady. P(Y) is often acquired
# a little later than a civil signal, which is no reason to give it up.
_CLEARLY_STEADIER = 1.05


class Passes:
    """The passes of the satellites in one file's records, which may stand in any order."""

    def __init__(self, prn: Integers, time_ns: Times) -> None:
        by_time = np.argsort(time_ns, kind="stable")
        self._order = by_time[np.argsort(prn[by_time].astype(np.uint8), kind="stable")]
        self._starts = changes(prn[self._order])
        self._starts[1:] |= np.diff(time_ns[self._order]) > _PASS_GAP_NS
        self._number = np.empty(len(prn), np.int64)
        self._number[self._order] = number_runs(self._starts)
        self._size = np.bincount(self._number)

    def code_steadiness(self, code: Scalars) -> Scalars:
        """Return for each record the share of its pass in which this code was observed."""
        seen = np.isfinite(code)
        if seen.all():
            return np.ones(len(code))
        return (group_sum(self._number, seen) / self._size)[self._number]

    def phase_steadiness(self, phase: Scalars, lost_lock: Flags) -> Scalars:
        """Return for each record how steady this phase is in its pass, from 0 to 1.

        Gaps and losses of lock cut a phase into pieces. The measure is the root of the sum of their
        squared lengths, over the pass's length: 1 if it is whole, and 0.71 if it is cut in half.
        """
        seen = np.isfinite(phase)[self._order]
        first = np.flatnonzero(self._starts | changes(seen) | lost_lock[self._order])
        length = np.diff(first, append=len(seen)) * seen[first]
        squares = group_sum(self._number[self._order[first]], length.astype(float) ** 2)
        return (np.sqrt(squares) / self._size)[self._number]


def may_give_way(preferred: Scalars) -> bool:
    """Return whether another signal could be clearly steadier than the preferred one in any pass.

    `preferred` is that signal's steadiness in each record, from 0 to 1 as `Passes` measures it.
    Clearly steadier means by more than 5 %.
    """
    return bool((_CLEARLY_STEADIER * preferred < 1).any())


def code_gives_way(preferred: Scalars, other: Scalars) -> Flags:
    """Flag the records whose pass takes the other code in place of the preferred one.

    Both arguments give each record's steadiness: the share of its pass in which the code was
    observed. The other code must be over 5 % steadier in the file as a whole, and about as steady
    in the pass. A few gaps in a code do less harm than the bias between two codes.
    """
    both = (preferred > 0) & (other > 0)
    leads = other[both].sum() > _CLEARLY_STEADIER * preferred[both].sum()
    return leads & (_CLEARLY_STEADIER * other >= preferred)


def phase_gives_way(preferred: Scalars, other: Scalars) -> Flags:
    """Flag the records whose pass takes the other phase in place of the preferred one.

    Both arguments give each record's steadiness, from `Passes.phase_steadiness`. The rule is that
    of `code_gives_way`, but the other phase also wins each pass in which it is over 5 % steadier.
    """
    return code_gives_way(preferred, other) | (other > _CLEARLY_STEADIER * preferred)
