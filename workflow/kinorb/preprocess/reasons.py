"""Why an observation is not in the solution."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Flags, Labels

Reasons = NDArray[np.uint8]


class Reason(IntEnum):
    USED = 0
    # Preprocessing
    MISSING_SIGNAL = 1
    WEAK_SIGNAL = 2
    SHORT_TRACK = 3
    SHORT_AFTER_SLIP = 4
    NO_SOUND_CODE = 5
    # The solution
    NO_GPS_ORBIT = 6
    NO_GPS_CLOCK = 7
    NO_GPS_ANTENNA = 8
    TOO_FEW_SATELLITES = 9
    NO_POINT_POSITION = 10
    LOW_ELEVATION = 11
    UNSTEADY_PHASE = 12
    PHASE_OUTLIER = 13
    BAD_SATELLITE = 14


_TEXT = np.array(
    ["", *(r.name.lower().replace("_", " ").replace("gps", "GPS") for r in Reason if r)]
)
_SLIPS = "The phases slip or lose lock too often"
_ADVICE = {
    Reason.MISSING_SIGNAL: "Phase is needed on both L1 and L2",
    Reason.WEAK_SIGNAL: "A lower min_strength keeps weak signals",
    Reason.SHORT_TRACK: "The method refined keeps short tracks, as does a lower min_track_periods",
    Reason.SHORT_AFTER_SLIP: f"{_SLIPS}; the method refined keeps the short tracks between slips",
    Reason.NO_SOUND_CODE: "Code is needed on both L1 and L2",
    Reason.NO_POINT_POSITION: (
        "The codes give no position above min_height_m: check that setting, and the date, time "
        "system and units of the observations"
    ),
    Reason.UNSTEADY_PHASE: f"{_SLIPS}, or the products do not fit them",
}


def drop(reason: Reasons, rows: Flags, why: Reason) -> None:
    """An observation keeps its first reason."""
    reason[rows & (reason == Reason.USED)] = why


def labels(reason: Reasons) -> Labels:
    return _TEXT[reason]


def counts(reason: Reasons) -> dict[str, int]:
    return {str(_TEXT[why]): int(n) for why, n in enumerate(np.bincount(reason)) if why and n}


def advice(reason: Reasons) -> str:
    """On the commonest reason. Too few satellites are mostly the result of another."""
    count = np.bincount(reason, minlength=len(Reason)).astype(float)
    count[Reason.USED], count[Reason.TOO_FEW_SATELLITES] = 0, count[Reason.TOO_FEW_SATELLITES] / 5
    return _ADVICE.get(Reason(int(count.argmax())), "")
