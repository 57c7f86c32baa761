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


_TEXT = np.array(
    ["", *(r.name.lower().replace("_", " ").replace("gps", "GPS") for r in Reason if r)]
)


def drop(reason: Reasons, rows: Flags, why: Reason) -> None:
    """An observation keeps its first reason."""
    reason[rows & (reason == Reason.USED)] = why


def labels(reason: Reasons) -> Labels:
    return _TEXT[reason]


def counts(reason: Reasons) -> dict[str, int]:
    return {str(_TEXT[why]): int(n) for why, n in enumerate(np.bincount(reason)) if why and n}
