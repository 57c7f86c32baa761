"""What the readers return: columns of equal length, in SI units and GPS time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, get_args

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times, Vectors, changes

Column = NDArray[Any]  # of any element type
SIMULATED = "SIMULATED BY KINORB"  # in the header of every file that the simulator writes
# RINEX 3's tracking modes on L1 and L2, in order of preference: precise clocks refer to P(Y) code.
TRACKING_MODES = ("WPYCLXS", "WPYDLXSC")
CA_MODE = TRACKING_MODES[0].index("C")


def signal_pair(mode1: Integers, mode2: Integers | int) -> NDArray[np.uint16]:
    """One number for two places in TRACKING_MODES."""
    return (mode1 * 8 + mode2).astype(np.uint16)


def signal_names(observable: str, pair: int) -> tuple[str, str]:
    """Such as ("L1C", "L2W") for the observable "L"."""
    first, second = TRACKING_MODES[0][pair // 8], TRACKING_MODES[1][pair % 8]
    return f"{observable}1{first}", f"{observable}2{second}"


@dataclass(frozen=True)
class Origin:
    """A file, and what its header says of it."""

    file: str
    sha256: str = ""
    satellite: str = ""
    frame: str = ""
    antex: str = ""
    simulated: bool = False
    agency: str = ""  # the analysis centre of a GPS product
    orbit_type: str = ""  # as in SP3: FIT, HLM, EXT, BCT


def file_names(origins: Iterable[Origin]) -> str:
    return ", ".join(dict.fromkeys(origin.file for origin in origins))


def _element_type(array_type: Any) -> Any:
    """np.float64 of NDArray[np.float64]."""
    return _element_type(get_args(array_type)[-1]) if get_args(array_type) else array_type


@dataclass(frozen=True, kw_only=True)
class Rows:
    time_ns: Times
    origins: tuple[Origin, ...] = ()

    KEY: ClassVar[tuple[str, ...]] = ("time_ns",)  # what makes two rows the same record

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def files(self) -> str:
        return file_names(self.origins)

    def columns(self) -> dict[str, Column]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "origins"}

    def take(self, rows: Integers | Flags) -> Self:
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        taken: dict[str, Any] = {k: v.take(index, axis=0) for k, v in self.columns().items()}
        return replace(self, **taken)

    def between(self, start_ns: int, end_ns: int) -> Self:
        return self.take((self.time_ns >= start_ns) & (self.time_ns < end_ns))

    @classmethod
    def empty(cls, **shapes: tuple[int, ...]) -> Self:
        """No rows. A column of vectors or matrices needs the shape of one element."""
        columns: dict[str, Any] = {
            f.name: np.zeros((0, *shapes.get(f.name, ())), _element_type(f.type))
            for f in fields(cls)
            if f.name != "origins"
        }
        return cls(**columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0].columns()
        }
        origins = dict.fromkeys(origin for part in parts for origin in part.origins)
        return cls(**joined, origins=tuple(sorted(origins, key=lambda origin: origin.file)))

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Sorted by KEY, each record once, whatever the order of the parts.

        Where files overlap, the one that starts later wins: a day's own file, not the spill-over
        of the day before.
        """

        def rank(part: Self) -> tuple[int, list[str]]:
            return -int(part.time_ns.min()) if len(part) else 0, [o.sha256 for o in part.origins]

        joined = cls.join(sorted(parts, key=rank))
        keys = [getattr(joined, name) for name in cls.KEY]
        order = np.lexsort(keys[::-1])
        return joined.take(order[changes(*(key[order] for key in keys))])


@dataclass(frozen=True, kw_only=True)
class Observations(Rows):
    """One row a GPS satellite and epoch. What was not observed is NaN."""

    prn: Integers
    code1_m: Scalars
    code2_m: Scalars
    phase1_m: Scalars
    phase2_m: Scalars
    phase_ca_m: Scalars  # L1 phase of the C/A channel, where the file has it beside phase1_m
    strength: NDArray[np.uint8]  # the lower RINEX digit of the two phases; 0 is unknown
    lost_lock: Flags
    civil_code: Flags  # a civil code stands in for P1 or P2
    signals: NDArray[np.uint16]  # the phases' tracking modes: see `signal_pair`
    code_signals: NDArray[np.uint16]  # the codes'
    file_start_ns: Times  # the first epoch of the file that the row came from

    KEY = ("prn", "time_ns")


@dataclass(frozen=True, kw_only=True)
class Ephemeris(Rows):
    """Earth-fixed states of one or more satellites. What the file lacks is NaN."""

    satellite: Labels  # as in SP3: G05, L09
    position_m: Vectors
    velocity_m_s: Vectors
    clock_s: Scalars
    manoeuvre: Flags  # since the epoch before
    step_ns: Times  # the file's interval, by which gaps are told

    KEY = ("satellite", "time_ns")


@dataclass(frozen=True, kw_only=True)
class Clocks(Rows):
    """Offsets of the GPS satellites' clocks."""

    prn: Integers
    offset_s: Scalars
    step_ns: Times

    KEY = ("prn", "time_ns")


@dataclass(frozen=True, kw_only=True)
class Quaternions(Rows):
    """Scalar first, turning body coordinates into celestial ones."""

    quaternion: Scalars


@dataclass(frozen=True, kw_only=True)
class Offsets(Rows):
    """Points in the body frame, each valid from its time on."""

    point: Labels  # "antenna_l1", "antenna_l2" or "reflector"
    offset_m: Vectors

    KEY = ("point", "time_ns")
