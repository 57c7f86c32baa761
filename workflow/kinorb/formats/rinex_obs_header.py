"""What a RINEX header says of the records below it: their types, scales and wavelengths."""

import re
from dataclasses import dataclass, field

import numpy as np

from kinorb.formats.plurals import count_in_words
from kinorb.formats.text import Text
from kinorb.geodesy.arrays import Flags, Integers

_VERSION_2_NAMES = {
    **{"P1": "C1W", "C1": "C1C", "L1": "L1W", "LA": "L1C"},
    **{"P2": "C2W", "C2": "C2X", "L2": "L2W"},
}
# With this type, as on CHAMP, it is the P1 phase and L1 is that of the C/A code.
_P1_PHASE_NAMES = {"LP1": "L1W", "L1": "L1C"}


@dataclass
class Block:
    """Consecutive epochs that share their observation types, scales and wavelength factors."""

    types: list[str]
    scales: dict[str, int]
    # RINEX 2's wavelength factors of L1 and L2 by PRN; that of PRN 0 holds for all others.
    factors: dict[int, tuple[int, int]] = field(default_factory=dict)
    # Each epoch's row, flag and number of satellites.
    epochs: list[tuple[int, int, int]] = field(default_factory=list, compare=False)

    def has_half_cycles(self, band: str, prn: Integers) -> Flags:
        """Flag each PRN for which the header declares half-cycle ambiguities on band "1" or "2"."""
        by_prn = [
            self.factors.get(n, self.factors.get(0, (1, 1)))[int(band) - 1] for n in range(100)
        ]
        return np.array(by_prn)[prn] == 2


def apply_header(text: Text, labels: dict[str, list[int]], block: Block) -> Block:
    """Return a new block without epochs, with `block`'s settings as header lines update them.

    `labels` has the rows of those lines, which are at the file's start or in an event record.
    """
    types = block.types
    scales = dict(block.scales)
    if rows := labels.get("# / TYPES OF OBSERV"):
        names = [name for row in rows for name in text.line(row)[6:60].split()]
        types = _version_3_names(names, "LP1" in names)
        _require_count(text, rows[0], text.line(rows[0])[:6], types)
    for row, names in _read_gps_type_lists(text, labels.get("SYS / # / OBS TYPES", []), 6):
        types = names
        _require_count(text, row, text.line(row)[3:6], types)
    for row, names in _read_gps_type_lists(text, labels.get("SYS / SCALE FACTOR", []), 10):
        scales |= dict.fromkeys(names or types, _read_scale_factor(text, row))
    factor = 1
    for row in labels.get("OBS SCALE FACTOR", []):  # RINEX 2.20; a blank factor continues a list
        if text.line(row)[:6].strip():
            factor = _read_scale_factor(text, row)
        names = text.line(row)[12:60].split()
        p1_phase = any("LP1" in text.line(at) for at in labels.get("# / TYPES OF OBSERV", []))
        scales |= dict.fromkeys(_version_3_names(names, p1_phase) or types, factor)
    return Block(types, scales, _update_wavelength_factors(text, labels, block.factors))


def _version_3_names(names: list[str], has_p1_phase: bool) -> list[str]:
    """Translate RINEX 2 observation types to RINEX 3 names, and leave unknown types as they are.

    `has_p1_phase` says that the file has the type LP1, which changes the meaning of L1.
    """
    known = _VERSION_2_NAMES | _P1_PHASE_NAMES if has_p1_phase else _VERSION_2_NAMES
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


def _read_gps_type_lists(text: Text, rows: list[int], start: int) -> list[tuple[int, list[str]]]:
    """Return the first row and the observation types of each GPS list in these header rows.

    The types begin at column `start`. A list continues in lines that are blank up to there.
    """
    lists: list[tuple[int, list[str]]] = []
    system = ""
    for row in rows:
        line = text.line(row)
        if line[:start].strip():
            system = line[0].strip() or "G"
            if system == "G":
                lists.append((row, []))
        if system == "G":
            lists[-1][1].extend(line[start:60].split())
    return lists


def _require_count(text: Text, row: int, count: str, types: list[str]) -> None:
    """Raise an error unless the header's `count` is the number of `types`, and at most 200."""
    if text.integer(row, count) != len(types) or len(types) > 200:
        listed = count_in_words(len(types), "observation type is", "observation types are")
        raise text.line_error(row, f"{listed} listed")
