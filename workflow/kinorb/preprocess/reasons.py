"""The reasons for which an observation is left out of the solution."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Flags, Labels

Reasons = NDArray[np.uint8]


class Reason(IntEnum):
    """The reason for which an observation was dropped, or USED if it was not."""

    USED = 0
    # Preprocessing
    MISSING_SIGNAL = 1
    WEAK_SIGNAL = 2
    SHORT_TRACK = 3
    SHORT_AFTER_SLIP = 4
    NO_SOUND_CODE = 5
    # The solution. The first three have these names for every constellation.
    NO_GPS_ORBIT = 6
    NO_GPS_CLOCK = 7
    NO_GPS_ANTENNA = 8
    TOO_FEW_SATELLITES = 9
    NO_POINT_POSITION = 10
    LOW_ELEVATION = 11
    UNSTEADY_PHASE = 12
    PHASE_OUTLIER = 13
    BAD_SATELLITE = 14
    GRAZES_THE_ATMOSPHERE = 15


_TEXT = np.array(
    ["", *(r.name.lower().replace("_", " ").replace("gps", "GPS") for r in Reason if r)]
)
_SLIPS = "The phases slip or lose lock too often"
_ADVICE = {
    Reason.MISSING_SIGNAL: "Phase is needed on both L1 and L2 (for Galileo, E1 and E5a)",
    Reason.WEAK_SIGNAL: "To keep weak signals, lower the setting min_strength",
    Reason.SHORT_TRACK: (
        "To keep short tracks, use the method refined or lower the setting min_track_periods"
    ),
    Reason.SHORT_AFTER_SLIP: f"{_SLIPS}; the method refined keeps the short tracks between slips",
    Reason.NO_SOUND_CODE: "Code is needed on both L1 and L2 (for Galileo, E1 and E5a)",
    Reason.NO_POINT_POSITION: (
        "The codes give no position above min_height_m: check that setting, and the date, time "
        "system and units of the observations"
    ),
    Reason.UNSTEADY_PHASE: f"{_SLIPS}, or the products do not fit them",
}


def drop(reason: Reasons, rows: Flags, why: Reason) -> None:
    """Mark the flagged rows as dropped for the reason `why`, by changing `reason` in place.

    A row that was dropped before keeps its first reason.
    """
    reason[rows & (reason == Reason.USED)] = why


def reason_labels(reason: Reasons) -> Labels:
    """Return each reason as the text that tables store, such as "weak signal"; USED gives ""."""
    return _TEXT[reason]


def count_reasons(reason: Reasons) -> dict[str, int]:
    """Return the number of dropped observations for each reason that occurs, by its text."""
    return {str(_TEXT[why]): int(n) for why, n in enumerate(np.bincount(reason)) if why and n}


def advice_on_drops(reason: Reasons) -> str:
    """Return advice to the user on the commonest reason for dropping, or "" if it has none.

    "Too few satellites" mostly follows from another reason, so it counts only a fifth.
    """
    count = np.bincount(reason, minlength=len(Reason)).astype(float)
    count[Reason.USED] = 0
    count[Reason.TOO_FEW_SATELLITES] /= 5
    return _ADVICE.get(Reason(int(count.argmax())), "")
