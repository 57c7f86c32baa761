"""What a RINEX header says of the records below it: their types, scales and wavelengths."""

import re
from dataclasses import dataclass, field

import numpy as np

from kinorb.formats.channels import CHANNELS
from kinorb.formats.plurals import count_in_words
from kinorb.formats.text import Text
from kinorb.geodesy.arrays import Flags, Integers
from kinorb.geodesy.constellations import BY_LETTER, CONSTELLATIONS, GLONASS, GPS, Constellation

# With this type, as on CHAMP, it is the P1 phase and L1 is that of the C/A code.
_P1_PHASE_NAMES = {"LP1": "L1W", "L1": "L1C"}


@dataclass
class Block:
    """Consecutive epochs that share their observation types, scales and wavelength factors."""

    types: dict[str, list[str]]  # by the constellation's letter; in RINEX 2 all are equally long
    scales: dict[tuple[str, str], int]  # by the constellation's letter and the type
    # RINEX 2's wavelength factors of GPS L1 and L2 by PRN; that of PRN 0 holds for all others.
    factors: dict[int, tuple[int, int]] = field(default_factory=dict)
    # Each epoch's row, flag and number of satellites.
    epochs: list[tuple[int, int, int]] = field(default_factory=list, compare=False)

    @property
    def version_2_lines(self) -> int:
        """The number of lines of one record in RINEX 2, which has five values in a line."""
        return (len(self.types[GPS.letter]) + 4) // 5

    def has_half_cycles(self, band: int, prn: Integers) -> Flags:
        """Flag each transmitter for which the header declares half cycles on band 0 or 1.

        RINEX can declare that only for GPS.
        """
        by_prn = [self.factors.get(n, self.factors.get(0, (1, 1)))[band] for n in range(100)]
        return np.isin(prn, np.flatnonzero(np.array(by_prn) == 2))


def apply_header(text: Text, labels: dict[str, list[int]], block: Block) -> Block:
    """Return a new block without epochs, with `block`'s settings as header lines update them.

    `labels` has the rows of those lines, which are at the file's start or in an event record.
    """
    types = dict(block.types)
    scales = dict(block.scales)
    has_p1_phase = False
    if rows := labels.get("# / TYPES OF OBSERV"):
        names = [name for row in rows for name in text.line(row)[6:60].split()]
        _require_count(text, rows[0], text.line(rows[0])[:6], names)
        has_p1_phase = "LP1" in names
        types = {one.letter: _version_3_names(one, names, has_p1_phase) for one in CONSTELLATIONS}
    for row, letter, names in _read_type_lists(text, labels.get("SYS / # / OBS TYPES", []), 6):
        types[letter] = names
        _require_count(text, row, text.line(row)[3:6], names)
    for row, letter, names in _read_type_lists(text, labels.get("SYS / SCALE FACTOR", []), 10):
        for name in names or types.get(letter, []):
            scales[letter, name] = _read_scale_factor(text, row)
    factor = 1
    for row in labels.get("OBS SCALE FACTOR", []):  # RINEX 2.20; a blank factor continues a list
        if text.line(row)[:6].strip():
            factor = _read_scale_factor(text, row)
        for letter, all_names in types.items():
            names = _version_3_names(BY_LETTER[letter], text.line(row)[12:60].split(), has_p1_phase)
            scales |= {(letter, name): factor for name in names or all_names}
    return Block(types, scales, _update_wavelength_factors(text, labels, block.factors))


def read_channels(text: Text, labels: dict[str, list[int]]) -> dict[int, int]:
    """Return the frequency channel of each GLONASS satellite that the header lists, by `prn`."""
    lines = " ".join(text.line(row)[4:60] for row in labels.get("GLONASS SLOT / FRQ #", []))
    listed = re.findall(r"R([ 0-9][0-9]) +([-+]?[0-9]{1,2})", lines)
    return {GLONASS.first_prn + int(slot): int(k) for slot, k in listed if int(k) in CHANNELS}


def _version_3_names(system: Constellation, names: list[str], has_p1_phase: bool) -> list[str]:
    """Translate RINEX 2 observation types to a constellation's RINEX 3 names; keep unknown ones.

    `has_p1_phase` says that the file has the type LP1, which changes the meaning of L1.
    """
    known = dict(system.version_2_types)
    if has_p1_phase:
        known |= _P1_PHASE_NAMES
    return [known.get(name, name) for name in names]


def _read_scale_factor(text: Text, row: int) -> int:
    """Return the positive whole scale factor in a header row, or raise an error."""
    if (factor := text.integer(row, text.line(row)[1:6])) < 1:
        raise text.line_error(row, "the scale factor is not positive")
    return factor


def _update_wavelength_factors(
    text: Text, labels: dict[str, list[int]], before: dict[int, tuple[int, int]]
) -> dict[int, tuple[int, int]]:
    """Return the (L1, L2) wavelength factors by PRN, as the header lines change those `before`.

    A line without satellites sets the default (PRN 0) and clears all exceptions. A line with
    satellites adds exceptions for them.
    """
    factors = dict(before)
    for row in labels.get("WAVELENGTH FACT L1/2", []):
        line = text.line(row)
        first, second = (2 if line[at : at + 6].strip() == "2" else 1 for at in (0, 6))
        if names := re.findall(r"([A-Z]?) ?([0-9]{1,2})", line[18:60]):
            factors |= {int(prn): (first, second) for letter, prn in names if letter in ("G", "")}
        else:
            factors = {0: (first, second)}
    return factors


def _read_type_lists(text: Text, rows: list[int], start: int) -> list[tuple[int, str, list[str]]]:
    """Return the first row, the constellation's letter and the types of each list in these rows.

    The types begin at column `start`. A list continues in lines that are blank up to there. The
    lists of constellations that kinorb does not use are left out.
    """
    lists: list[tuple[int, str, list[str]]] = []
    for row in rows:
        line = text.line(row)
        if line[:start].strip():
            lists.append((row, line[0].strip() or GPS.letter, []))
        if lists:
            lists[-1][2].extend(line[start:60].split())
    return [(row, letter, names) for row, letter, names in lists if letter in BY_LETTER]


def _require_count(text: Text, row: int, count: str, types: list[str]) -> None:
    """Raise an error unless the header's `count` is the number of `types`, and at most 200."""
    if text.integer(row, count) != len(types) or len(types) > 200:
        listed = count_in_words(len(types), "observation type is", "observation types are")
        raise text.line_error(row, f"{listed} listed")
