"""RINEX observations, versions 2 to 4, plain or Hatanaka-compressed."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from kinorb.errors import warn
from kinorb.formats.channels import apply_channels
from kinorb.formats.encoding import normalise_text, strip_leading_blank_lines
from kinorb.formats.number_fields import BLANK
from kinorb.formats.records import SIMULATED, Observations, Origin, signal_pair
from kinorb.formats.rinex_obs_header import Block, apply_header, read_channels
from kinorb.formats.signal_choice import Passes, code_gives_way, may_give_way, phase_gives_way
from kinorb.formats.skipped import OTHER_SYSTEM
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, changes, number_runs
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import ANY_SYSTEM, BY_LETTER, GPS, Constellation
from kinorb.geodesy.time import HOUR_NS, iso

_SLIP, _HALF_CYCLE = 1, 2  # bits of the loss-of-lock digit; the next is anti-spoofing
_PERMANENT_SHARE = 0.9  # a flag on this share of the phases describes the receiver, not an epoch
_FIELD = 16  # a value of 14 columns, the loss-of-lock digit and the strength digit


@dataclass
class _Signal:
    """One observable, such as the L1 phase, in the tracking mode chosen for each record."""

    value: Scalars  # in the file's units, metres or cycles; NaN where it was not observed
    mode: Integers  # index into the constellation's `modes` of that band
    lost_lock: Flags
    strength: Integers
    skipped: Flags  # a phase was left out for its half-cycle flag
    steadiness: Scalars  # of the mode that the record's pass keeps to: see signal_choice
    half_cycles: bool = False  # some of these phases have half-cycle ambiguities throughout

    @classmethod
    def unobserved(cls, size: int) -> Self:
        """Return a signal that none of `size` records has."""
        return cls(
            value=np.full(size, np.nan),
            mode=np.zeros(size, np.int64),
            lost_lock=np.zeros(size, bool),
            strength=np.zeros(size, np.int64),
            skipped=np.zeros(size, bool),
            steadiness=np.zeros(size),
        )

    def combine(self, other: Self, steadier: Flags) -> Self:
        """Return this signal, with `other`'s values in its gaps and in the `steadier` records.

        Where `other` has no value, this signal's own stays.
        """
        missing = np.isnan(self.value)
        taken = np.isfinite(other.value) & (steadier | missing)
        # The loss-of-lock flag of a phase that is skipped still breaks its track.
        own_flags, other_flags = ~(steadier & taken), steadier | missing
        return replace(
            self,
            value=np.where(taken, other.value, self.value),
            mode=np.where(taken, other.mode, self.mode),
            lost_lock=(self.lost_lock & own_flags) | (other.lost_lock & other_flags),
            strength=np.where(taken, other.strength, self.strength),
            skipped=(self.skipped | other.skipped) & missing & ~taken,
            steadiness=np.where(
                steadier | (self.steadiness == 0), other.steadiness, self.steadiness
            ),
            half_cycles=self.half_cycles or (other.half_cycles and bool(taken.any())),
        )


def read_observations(source: Source) -> Observations:
    """Read the codes and phases on each constellation's two bands from a RINEX observation file.

    The records of constellations that kinorb does not use are only counted.
    """
    text = Text(_expand_hatanaka(source))
    labels, row = text.header()
    version = int(text.number(0, text.line(0)[:9]))
    if version not in (2, 3, 4):
        raise text.line_error(0, "only RINEX versions 2 to 4 are read")
    system = "GPS"
    for first in labels.get("TIME OF FIRST OBS", []):
        system = text.time_system(first, re.sub(r"[^A-Za-z]", "", text.line(first)[43:60]))
    block = apply_header(text, labels, Block({}, {}))
    if not block.types:
        raise source.error(f"the header lists no observation types of {ANY_SYSTEM}")

    blocks = [block for block in _find_epochs(text, row, version, block) if block.epochs]
    if not blocks:
        raise text.error(len(text) - 1, "there are no observations after the header")
    parts: list[Observations] = []
    phases: list[_Signal] = []
    others_ns: list[Times] = []
    for block in blocks:
        by_system, other_ns = _find_records(text, block, version, system)
        others_ns.append(other_ns)
        for records in by_system:
            part, part_phases = _read_records(records)
            parts.append(part)
            phases += part_phases
    if not parts:
        raise source.error(f"there are no observations of {ANY_SYSTEM}")
    observations = Observations.join(parts)
    _warn_of_early_end(text, labels, int(observations.time_ns.max()), system)
    marker = text.line(labels["MARKER NAME"][0])[:60].strip() if "MARKER NAME" in labels else ""
    simulated = any(SIMULATED in text.line(row) for row in labels.get("COMMENT", []))
    _warn_of_half_cycle_flags(source, phases)
    half_cycles = any(phase.half_cycles for phase in phases)
    origin = Origin(
        source.name, source.sha256, marker, simulated=simulated, half_cycles=half_cycles
    )
    start_ns = np.full(len(observations), observations.time_ns.min())
    observations = replace(observations, file_start_ns=start_ns, origins=(origin,))
    observations = apply_channels(observations, read_channels(text, labels))
    return observations.note_skipped(OTHER_SYSTEM, np.concatenate(others_ns))


def _expand_hatanaka(source: Source) -> Source:
    """Return the source as plain RINEX: expanded if it is Hatanaka-compressed, else as it is."""
    if b"COMPACT RINEX" not in strip_leading_blank_lines(normalise_text(source.data[:4096]))[:200]:
        return source
    import hatanaka

    text = Text(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # it warns where it skips damaged epochs
            expanded = hatanaka.crx2rnx(text.data[: text.starts[-1] + text.lengths[-1] + 1])
    except (hatanaka.HatanakaException, UserWarning, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise source.error(f"the Hatanaka data is cut or damaged ({cause})") from None
    return replace(source, data=expanded)


def _find_epochs(text: Text, row: int, version: int, block: Block) -> list[Block]:
    """Find the epoch lines from `row` on, and return them grouped into blocks.

    The first epochs are added to `block`. An event that changes the header starts a new block.
    The records between the epoch lines are read later, as arrays.
    """
    blocks = [block]
    size = len(text)
    flag_column = 28 if version == 2 else 31
    while row < size:
        line = text.raw(row)
        if not line or line.isspace():
            row += 1
            continue
        flag, count = _parse_flag_and_count(line[flag_column - 2 : flag_column + 4])
        if count < 0 or line[0] not in b" >":
            raise text.line_error(row, "an epoch line was expected")
        is_event = 2 <= flag <= 5
        if is_event or version > 2:
            end = row + 1 + count
        else:  # RINEX 2 has twelve satellite names or five values in a line
            end = row + ((count + 11) // 12 or 1) + count * block.version_2_lines
        # The last lines of a RINEX 2 record may be empty, and Text does not count those.
        if end > size and text.data.count(b"\n", text.starts[row]) < end - row:
            raise text.error(
                size - 1,
                f"{CUT_SHORT}, inside the epoch that starts at line {text.line_number(row)}",
            )
        if is_event:
            block = apply_header(text, text.labels(range(row + 1, min(end, size))), block)
            if block == blocks[-1]:
                block = blocks[-1]
            else:
                blocks.append(block)
        elif flag != 6:  # 6 repeats records to report slips
            block.epochs.append((row, flag, count))
        row = end
    return blocks


@lru_cache(maxsize=256)
def _parse_flag_and_count(columns: bytes) -> tuple[int, int]:
    """Return an epoch's flag and its number of satellites, or (-1, -1) if these are malformed.

    The six columns hold two blanks, the flag, and the number.
    """
    try:
        flag, count = int(columns[2:3].strip() or 0), int(columns[3:])
    except ValueError:
        return -1, -1
    return (flag, count) if flag <= 6 and columns.startswith(b"  ") else (-1, -1)


def _find_records(
    text: Text, block: Block, version: int, system: str
) -> tuple[list["_Records"], Times]:
    """Find a block's records, and return those of each constellation that kinorb uses.

    Also returns the time of each record of another constellation. `system` is the time system.
    """
    epoch_row, flag, count = np.array(block.epochs).T
    epoch = np.repeat(np.arange(len(count)), count)
    index_in_epoch = np.arange(len(epoch)) - (np.cumsum(count) - count)[epoch]
    if version == 2:
        time_ns = text.times(epoch_row, (0, 3, 6, 9, 12, 15, 26), system)
        name_row = epoch_row[epoch] + index_in_epoch // 12
        is_new_line = changes(name_row)  # a line lists twelve satellites
        listed = text.columns(name_row[is_new_line], 32, 68).reshape(-1, 3)
        names = listed.take(12 * number_runs(is_new_line) + index_in_epoch % 12, axis=0)
        row = (epoch_row + (count + 11) // 12)[epoch] + index_in_epoch * block.version_2_lines
    else:
        time_ns = text.times(epoch_row, (1, 6, 9, 12, 15, 18, 29), system)
        row = name_row = epoch_row[epoch] + 1 + index_in_epoch
        text.require(np.minimum(row, len(text) - 1), row < len(text), CUT_SHORT)
        names = text.columns(row, 0, 3)
    letter, tens, units = names.astype(np.int64).T
    tens, units = np.where(tens == BLANK, 0, tens - ord("0")), units - ord("0")
    named = (letter == BLANK) | ((letter >= ord("A")) & (letter <= ord("Z")))
    named &= (tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9)
    text.require(name_row, named, "a satellite was expected")
    # In a file of one system, blank letters mean that system.
    file_letter = text.line(0)[40:41].strip(" M") or GPS.letter
    letter = np.where(letter == BLANK, ord(file_letter), letter)
    if len(row):
        types = block.types.get(GPS.letter if version == 2 else chr(letter[-1]), [])
        _require_whole_last_line(text, len(types), version, int(row[-1]))

    by_system = []
    for known in map(BY_LETTER.__getitem__, block.types):
        if (own := letter == ord(known.letter)).any():
            number, own_ns = (10 * tens + units)[own], time_ns[epoch[own]]
            records = _Records(
                text=text,
                block=block,
                version=version,
                system=known,
                row=row[own],
                prn=known.first_prn + number,
                time_ns=own_ns,
                restarted=flag[epoch[own]] == 1,
                passes=Passes(number, own_ns),
            )
            by_system.append(records)
    return by_system, time_ns[epoch[~np.isin(letter, list(map(ord, block.types)))]]


def _read_records(records: "_Records") -> tuple[Observations, list[_Signal]]:
    """Read one constellation's observations. Also returns the phases of both bands as read.

    GLONASS phases get the wavelengths of channel 0.
    """
    system = records.system
    code1, code2, phase1, phase2 = (
        records.read_steadiest(observable, band) for observable in "CL" for band in (0, 1)
    )
    # The C/A phase is the preferred one of the methods that ask for it.
    phase_ca = records.read("L", 0, "C", np.ones(len(records.row), bool))
    civil1, civil2 = (np.isin(list(modes), list(system.civil_modes)) for modes in system.modes)
    has_ca = phase1.mode < system.modes[0].index("C")
    has_ca &= ~phase_gives_way(phase_ca.steadiness, phase1.steadiness)
    lost_lock = phase1.lost_lock | phase2.lost_lock | (phase_ca.lost_lock & has_ca)
    lower = np.minimum(phase1.strength, phase2.strength)
    higher = np.maximum(phase1.strength, phase2.strength)
    wavelength1_m, wavelength2_m = (SPEED_OF_LIGHT_M_S / hertz for hertz in system.hertz)
    observations = Observations(
        time_ns=records.time_ns,
        prn=records.prn,
        code1_m=code1.value,
        code2_m=code2.value,
        phase1_m=phase1.value * wavelength1_m,
        phase2_m=phase2.value * wavelength2_m,
        phase_ca_m=np.where(has_ca, phase_ca.value * wavelength1_m, np.nan),
        strength=np.where(lower > 0, lower, higher).astype(np.uint8),
        lost_lock=lost_lock | records.restarted,
        civil_code=civil1[code1.mode] | civil2[code2.mode],
        signals=signal_pair(phase1.mode, phase2.mode, system),
        code_signals=signal_pair(code1.mode, code2.mode, system),
        file_start_ns=records.time_ns,
    )
    return observations, [phase1, phase2]


def _require_whole_last_line(text: Text, types: int, version: int, record_row: int) -> None:
    """Raise an error if the file seems to be cut inside the last line of the record at this row.

    Without a line end, only a record that reaches the last of its `types` is known to be whole.
    """
    row, start = _field_position(version, types - 1)
    if not types or record_row + row != len(text) - 1 or text.has_last_line_end:
        return
    if len(text.raw(len(text) - 1)) < start + 14:
        raise text.line_error(len(text) - 1, CUT_SHORT)


def _field_position(version: int, index: int) -> tuple[int, int]:
    """Return the line within a record, and the first column, of the type with this index."""
    return (index // 5, index % 5 * _FIELD) if version == 2 else (0, 3 + index * _FIELD)


@dataclass(frozen=True)
class _Records:
    """A block's records of one constellation, from which the signals are read."""

    text: Text
    block: Block
    version: int
    system: Constellation
    row: Integers  # of each record's first line
    prn: Integers
    time_ns: Times
    restarted: Flags  # the epoch's flag says that the power had failed
    passes: Passes

    def read_steadiest(self, observable: str, band: int) -> _Signal:
        """Read the code ("C") or phase ("L") of band 0 or 1, in each pass's steadiest mode.

        Of tracking modes that are about as steady, the constellation's preferred one is taken.
        """
        modes = self.system.modes[band]
        listed = [mode for mode in modes if self._name(observable, band, mode) in self._types]
        first, *others = listed or [modes[0]]
        best = self.read(observable, band, first, np.ones(len(self.row), bool))
        gives_way = phase_gives_way if observable == "L" else code_gives_way
        for mode in others:
            wanted = np.isnan(best.value) | may_give_way(best.steadiness)
            if wanted.any():
                other = self.read(observable, band, mode, wanted)
                best = best.combine(other, gives_way(best.steadiness, other.steadiness))
        return best

    @property
    def _types(self) -> list[str]:
        return self.block.types[self.system.letter]

    def _name(self, observable: str, band: int, mode: str) -> str:
        """Return the RINEX 3 name of an observation type, such as "L5Q"."""
        return observable + self.system.bands[band] + mode

    def read(self, observable: str, band: int, mode: str, wanted: Flags) -> _Signal:
        """Read the code ("C") or phase ("L") of one band and mode, from the `wanted` records."""
        text, block = self.text, self.block
        name = self._name(observable, band, mode)
        signal = _Signal.unobserved(len(self.row))
        if name not in self._types:
            return signal
        line, start = _field_position(self.version, self._types.index(name))
        at = np.flatnonzero(wanted & (self.row + line < len(text)))
        rows = self.row[at] + line
        value = text.numbers(rows, start, start + 14, optional=True)
        ends_inside = (text.lengths[rows] < start + 14) & np.isfinite(value)
        text.require(rows, ~ends_inside, "the line ends inside a value")
        seen = np.abs(value) > 0  # zero, like blank, means not observed
        is_phase = observable == "L"
        if is_phase:
            digits = text.columns(rows, start + 14, start + 16) - np.uint8(ord("0"))
            digits[digits > 9] = 0
            lock, strength = digits.T * seen
            declared = block.has_half_cycles(band, self.prn[at])
            doubtful, signal.half_cycles = _find_half_cycles(lock, seen, declared)
            seen &= ~doubtful
            signal.lost_lock[at] = lock & _SLIP > 0
            signal.skipped[at] = doubtful
            signal.strength[at] = strength * seen
        signal.value[at[seen]] = value[seen] / block.scales.get((self.system.letter, name), 1)
        signal.mode[at[seen]] = self.system.modes[band].index(mode)
        if is_phase:
            signal.steadiness = self.passes.phase_steadiness(signal.value, signal.lost_lock)
        else:
            signal.steadiness = self.passes.code_steadiness(signal.value)
        return signal


def _find_half_cycles(lock: Integers, seen: Flags, declared: Flags) -> tuple[Flags, bool]:
    """Flag the phases that may be half a cycle off their track, and say if whole tracks may be.

    `lock` holds the loss-of-lock digits, and `declared` says where the header declares half
    cycles. In RINEX 3 the half-cycle bit marks a doubtful phase. In RINEX 2 it turns the declared
    wavelength factor into the other one, so under the factor 2 it marks a phase of whole cycles.
    """
    flagged = lock & _HALF_CYCLE > 0
    half = (flagged ^ declared) & seen
    permanent = declared | (flagged.sum() > _PERMANENT_SHARE * seen.sum())
    return half & ~permanent, bool((half & permanent).any())


def _warn_of_half_cycle_flags(source: Source, phases: list[_Signal]) -> None:
    """Warn if over a tenth of the phases were left out for their half-cycle flags."""
    skipped = sum(phase.skipped.sum() for phase in phases)
    share = skipped / max(skipped + sum(np.isfinite(phase.value).sum() for phase in phases), 1)
    if share > 0.1:
        warn(
            f"{share:.0%} of the phases in {source.name} are flagged as possibly half a cycle "
            "off, and are left out; a release with the half cycles resolved gives a better orbit"
        )


def _warn_of_early_end(text: Text, labels: dict[str, list[int]], end_ns: int, system: str) -> None:
    """Warn if the observations end over five minutes before the header's TIME OF LAST OBS.

    Nothing else shows that a file was cut between two epochs.
    """
    for row in labels.get("TIME OF LAST OBS", []):
        stated_ns = int(text.times(np.array([row]), (0, 6, 12, 18, 24, 30, 43), system)[0])
        if stated_ns - end_ns > HOUR_NS // 12:
            warn(
                f"{text.source.name} ends at {iso(end_ns)}, but its header says "
                f"{iso(stated_ns)}: it may be cut"
            )
