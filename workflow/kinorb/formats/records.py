"""The records that the readers return: columns of equal length, in SI units and GPS time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, cast, get_args

import numpy as np
from numpy.typing import NDArray

from kinorb.errors import warn
from kinorb.formats.plurals import count_in_words
from kinorb.formats.skipped import CONFLICTING, Skipped, tally_skipped
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Labels,
    Scalars,
    Times,
    Vectors,
    changes,
    dot,
    number_runs,
    unit,
)
from kinorb.geodesy.constellations import CONSTELLATIONS, GPS, Constellation, transmitter_name
from kinorb.geodesy.time import ALWAYS, HOUR_NS, MINUTE_NS, span_text

Column = NDArray[Any]  # of any element type
SIMULATED = "SIMULATED BY KINORB"  # in the header of every file that the simulator writes
GNSS_LETTERS = "GRECJIS"  # that start the names of navigation satellites; low orbiters have L
_MODES = 8  # the most tracking modes that a band may have
CA_MODE = GPS.modes[0].index("C")


def signal_pair(
    mode1: Integers, mode2: Integers | int, system: Constellation = GPS
) -> NDArray[np.uint16]:
    """Encode a constellation and its two tracking modes, as indices into its `modes`, as a number.

    So no two constellations have the same pair.
    """
    return ((system.index * _MODES + mode1) * _MODES + mode2).astype(np.uint16)


def system_of_signals(pair: int) -> Constellation:
    """Return the constellation that a `signal_pair` belongs to."""
    return CONSTELLATIONS[pair // _MODES**2]


def with_ca_mode(pairs: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """Return each `signal_pair` with the mode C (the C/A channel) on its first band."""
    ca_mode = np.array([system.modes[0].index("C") for system in CONSTELLATIONS])
    change = ca_mode[pairs // _MODES**2] - pairs // _MODES % _MODES
    return (pairs + change * _MODES).astype(np.uint16)


def signal_names(observable: str, pair: int) -> tuple[str, str]:
    """Return the RINEX 3 names of a `signal_pair`, such as ("L1C", "L2W") for observable "L"."""
    system = system_of_signals(pair)
    first, second = system.modes[0][pair // _MODES % _MODES], system.modes[1][pair % _MODES]
    return f"{observable}{system.bands[0]}{first}", f"{observable}{system.bands[1]}{second}"


@dataclass(frozen=True)
class Origin:
    """The file that some records came from, and what its header says about them."""

    file: str
    sha256: str = ""
    satellite: str = ""
    frame: str = ""
    antex: str = ""
    simulated: bool = False
    agency: str = ""  # the analysis centre of a GNSS product
    orbit_type: str = ""  # as in SP3: FIT, HLM, EXT, BCT
    half_cycles: bool = False  # the file says that its phases have half-cycle ambiguities
    skipped: Skipped = field(default=(), compare=False, repr=False)
    # For attitude files only: the file's `Convention.code`, and the times that it covers.
    convention: int = 0
    first_ns: int = ALWAYS[0]
    last_ns: int = ALWAYS[1]


def file_names(origins: Iterable[Origin]) -> str:
    """Return the origins' file names, each once, separated by commas."""
    return ", ".join(dict.fromkeys(origin.file for origin in origins))


def _element_type(array_type: type) -> type:
    """Return the element type of an array annotation: np.float64 for NDArray[np.float64]."""
    return _element_type(get_args(array_type)[-1]) if get_args(array_type) else array_type


@dataclass(frozen=True, kw_only=True)
class Rows:
    """A table of time-tagged records, in which each field but `origins` is a column."""

    time_ns: Times
    origins: tuple[Origin, ...] = ()

    KEY: ClassVar[tuple[str, ...]] = ("time_ns",)  # what makes two rows the same record
    # Two rows of one record conflict if one of these columns differs by more than this.
    TOLERANCES: ClassVar[Mapping[str, float]] = {}
    SPILL_OVER_NS: ClassVar[int] = 10 * MINUTE_NS  # how far a file may run on into the next

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def files(self) -> str:
        """The names of the files that the rows came from, separated by commas."""
        return file_names(self.origins)

    def columns(self) -> dict[str, Column]:
        """Return every column by its name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "origins"}

    def take(self, rows: Integers | Flags) -> Self:
        """Return a copy with only the rows that indices or a mask select."""
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        taken: dict[str, Any] = {k: v.take(index, axis=0) for k, v in self.columns().items()}
        return replace(self, **taken)

    def between(self, start_ns: int, end_ns: int) -> Self:
        """Return the rows from `start_ns` up to, but not including, `end_ns`."""
        inside = (self.time_ns >= start_ns) & (self.time_ns < end_ns)
        return self if inside.all() else self.take(inside)

    def note_skipped(self, reason: str, time_ns: Times) -> Self:
        """Return the rows with a note in their origins that records of these times were skipped.

        The note goes to the first origin, and gives the `reason`. No row is removed.
        """
        if not len(time_ns) or not self.origins:
            return self
        first, *others = self.origins
        skipped = (*first.skipped, *tally_skipped(reason, time_ns))
        return replace(self, origins=(replace(first, skipped=skipped), *others))

    @classmethod
    def empty(cls, **shapes: tuple[int, ...]) -> Self:
        """Return a table without rows.

        For a column of vectors or matrices, `shapes` must give the shape of one element.
        """
        columns: dict[str, Any] = {
            f.name: np.zeros((0, *shapes.get(f.name, ())), _element_type(cast(type, f.type)))
            for f in fields(cls)
            if f.name != "origins"
        }
        return cls(**columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the parts in the order given, without sorting rows or removing duplicates."""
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
        """Merge files into one table that is sorted by KEY and holds each record once.

        The order of the parts does not matter. Where files overlap, the one that starts later wins:
        a day's own file, not that of the day before, which runs on past midnight. Conflicting
        duplicates give a warning, except in such a brief overlap, and those within one file are
        left out.
        """

        def precedence(part: Self) -> tuple[int, list[str]]:
            """Return a sort key that puts the latest start first, and breaks ties by file hash."""
            start_ns = int(part.time_ns.min()) if len(part) else 0
            return -start_ns, [origin.sha256 for origin in part.origins]

        parts = sorted(parts, key=precedence)
        joined = cls.join(parts)
        order = np.lexsort([getattr(joined, name) for name in cls.KEY[::-1]])
        rows = joined.take(order)
        if rows._is_first_of_record().all():
            return rows
        part_index = np.repeat(np.arange(len(parts)), [len(part) for part in parts])[order]
        contradicted = rows._check_duplicates(parts, part_index)
        first = rows._is_first_of_record()
        lost = np.logical_and.reduceat(contradicted, np.flatnonzero(first))  # in every file
        rows = rows.note_skipped(CONFLICTING, rows.time_ns[first][lost]).take(~contradicted)
        return rows.take(rows._is_first_of_record())

    def conflicts(self, other: Self, same_file: Flags) -> Flags:
        """Flag the rows whose counterpart in `other` differs by more than TOLERANCES allow.

        A NaN conflicts with nothing. `same_file` flags the pairs that came from one file, for
        subclasses that judge those more strictly.
        """
        found = np.zeros(len(self), dtype=bool)
        for name, limit in self.TOLERANCES.items():
            apart = np.abs(getattr(self, name) - getattr(other, name)) > limit
            found |= apart.any(axis=tuple(range(1, apart.ndim)))
        return found

    def _is_first_of_record(self) -> Flags:
        """Flag the first row of each run of rows with the same KEY."""
        return changes(*(getattr(self, name) for name in self.KEY))

    def _check_duplicates(self, parts: Sequence[Self], part_index: Integers) -> Flags:
        """Warn of conflicting duplicates, and flag the rows that their own file contradicts.

        The rows must be sorted by KEY. `part_index` says which of `parts` each row came from.
        """
        first = self._is_first_of_record()
        repeat = np.flatnonzero(~first)
        same_file = part_index[repeat - 1] == part_index[repeat]
        conflict = self.take(repeat - 1).conflicts(self.take(repeat), same_file)

        entry = number_runs(first | changes(part_index))  # one number for each record and file
        contradicted = np.isin(entry, entry[repeat[conflict & same_file]])
        for index in np.unique(part_index[contradicted]).tolist():
            records = self.take(contradicted & (part_index == index) & changes(entry))
            warn(
                f"{parts[index].files} holds conflicting duplicates: {records._describe()} "
                f"{'appears' if len(records) == 1 else 'appear'} twice with different values. "
                "Either may be wrong, so both are left out"
            )

        losing = repeat[conflict & ~same_file & ~contradicted[repeat - 1] & ~contradicted[repeat]]
        winners, losers = part_index[losing - 1], part_index[losing]
        for winner, loser in sorted(set(zip(winners, losers, strict=True))):
            records = self.take(losing[(winners == winner) & (losers == loser)])
            if not parts[loser]._spills_over_into(parts[winner]):
                differ = "differs, and that" if len(records) == 1 else "differ, and those"
                used = "is used" if len(records) == 1 else "are used"
                warn(
                    f"{parts[winner].files} and {parts[loser].files} hold conflicting duplicates: "
                    f"{records._describe()} {differ} of the first {used}. "
                    "Give only the file that is right"
                )
        return contradicted

    def _spills_over_into(self, later: Self) -> bool:
        """Return whether these rows end before `later` does, and overlap its start only briefly.

        A daily file that runs on past midnight does so, and may then differ from the next day's
        file without a warning. The overlap may be at most SPILL_OVER_NS, and at most half of these
        rows' span.
        """
        start_ns, end_ns = self.time_ns.min(), self.time_ns.max()
        overlap_ns = end_ns - later.time_ns.min()
        is_short = overlap_ns <= min(self.SPILL_OVER_NS, (end_ns - start_ns) // 2)
        return bool(is_short and later.time_ns.max() > end_ns)

    def _describe(self) -> str:
        """Return the rows' count, satellites (or points) and span, as a phrase for a message.

        An example is "12 records of G03, G14 (2008-02-01T00:00:00 to 2008-02-01T00:01:00)".
        """
        key = next((name for name in ("prn", "satellite", "point") if name in self.KEY), "")
        values = np.unique(getattr(self, key)).tolist() if key else []
        names = [transmitter_name(one) if key == "prn" else one for one in values if one != "L00"]
        phrase = count_in_words(len(self), "record", "records")
        if names:
            phrase += " of " + ", ".join(names[:8])
        if len(names) > 8:
            phrase += ", ..."
        return f"{phrase} ({span_text(self.time_ns)})"


@dataclass(frozen=True, kw_only=True)
class Observations(Rows):
    """Code and phase observations, with one row for each transmitter and epoch.

    The numbers 1 and 2 stand for its constellation's two bands. What was not observed is NaN.
    """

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
    code_signals: NDArray[np.uint16]  # the codes' tracking modes
    file_start_ns: Times  # the first epoch of the file that the row came from

    KEY = ("prn", "time_ns")

    def conflicts(self, other: Self, same_file: Flags) -> Flags:
        """Flag the rows whose codes or phases differ from the same signals in `other`.

        Each file may offset its phases by constants of its own, so between two files only a phase
        difference that keeps changing counts.
        """
        limit_m = 0.005  # a few roundings of RINEX
        codes_m = np.column_stack([self.code1_m - other.code1_m, self.code2_m - other.code2_m])
        phases_m = np.column_stack([self.phase1_m - other.phase1_m, self.phase2_m - other.phase2_m])
        # A new offset shows as one change; a conflict changes again at the next epoch.
        changed = (np.abs(np.diff(phases_m, axis=0, prepend=np.nan)) > limit_m).any(axis=1)
        changed &= ~changes(self.prn, self.signals)
        apart = (np.abs(phases_m) > limit_m).any(axis=1)
        in_phase = np.where(same_file, apart, changed & np.roll(changed, -1))
        in_code = (np.abs(codes_m) > limit_m).any(axis=1)
        return (in_code & (self.code_signals == other.code_signals)) | (
            in_phase & (self.signals == other.signals)
        )


@dataclass(frozen=True, kw_only=True)
class _ProductRows(Rows):
    """Rows of a product that is solved file by file, and so may jump at a file boundary."""

    # The first epoch of the file that the row came from; by default, of these rows.
    file_start_ns: Times = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        """Fill `file_start_ns` with the rows' first epoch, if it was not given."""
        if len(self.file_start_ns) != len(self):
            start_ns = np.full(len(self), self.time_ns.min(initial=ALWAYS[1]))
            object.__setattr__(self, "file_start_ns", start_ns)


@dataclass(frozen=True, kw_only=True)
class Ephemeris(_ProductRows):
    """Earth-fixed states of one or more satellites. Values missing from the file are NaN."""

    satellite: Labels  # as in SP3: G05, L09
    position_m: Vectors
    velocity_m_s: Vectors
    clock_s: Scalars
    manoeuvre: Flags  # the satellite has manoeuvred since the epoch before
    step_ns: Times  # the file's interval, by which gaps are detected

    KEY = ("satellite", "time_ns")
    TOLERANCES: ClassVar = {"position_m": 0.005, "clock_s": 2e-11}
    SPILL_OVER_NS = 6 * HOUR_NS  # some daily orbits cover 30 hours


@dataclass(frozen=True, kw_only=True)
class Clocks(_ProductRows):
    """Offsets of the transmitters' clocks."""

    prn: Integers
    offset_s: Scalars
    step_ns: Times
    # GRG's wide-lane bias of that satellite and day, from the file's header; NaN without one.
    wide_lane_cycles: Scalars = field(default_factory=lambda: np.zeros(0))

    KEY = ("prn", "time_ns")
    TOLERANCES: ClassVar = {"offset_s": 2e-11}
    SPILL_OVER_NS = Ephemeris.SPILL_OVER_NS

    def __post_init__(self) -> None:
        """Fill in the columns that were not given: the file's start, and NaN wide-lane biases."""
        super().__post_init__()
        if len(self.wide_lane_cycles) != len(self):
            object.__setattr__(self, "wide_lane_cycles", np.full(len(self), np.nan))


@dataclass(frozen=True, kw_only=True)
class Quaternions(Rows):
    """Attitude quaternions, scalar first, that turn body coordinates into celestial ones."""

    quaternion: Scalars

    def conflicts(self, other: Self, same_file: Flags) -> Flags:
        """Flag the rows whose attitude differs from that in `other` by over 0.1 degrees."""
        return attitudes_differ(self.quaternion, other.quaternion)


def attitudes_differ(first: Scalars, second: Scalars) -> Flags:
    """Flag the pairs of quaternions whose attitudes are over 0.1 degrees apart.

    That angle is 1 mm at half a metre. The quaternion -q is the same attitude as q.
    """
    return np.abs(dot(unit(first), unit(second))) < np.cos(np.radians(0.1) / 2)


@dataclass(frozen=True, kw_only=True)
class Offsets(Rows):
    """Points in the body frame, each valid from its time on."""

    point: Labels  # "antenna_l1", "antenna_l2" or "reflector"
    offset_m: Vectors

    KEY = ("point", "time_ns")
    TOLERANCES: ClassVar = {"offset_m": 1e-4}
