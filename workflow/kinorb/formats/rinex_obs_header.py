"""What a RINEX header says of the records below it: their types, scales and wavelengths."""

import re
from dataclasses import dataclass, field

import numpy as np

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
    """Epochs that share one list of observation types."""

    types: list[str]
    scales: dict[str, int]
    # RINEX 2's wavelength factors of L1 and L2 by PRN; that of PRN 0 holds for all others.
    factors: dict[int, tuple[int, int]] = field(default_factory=dict)
    # Each epoch's row, flag and number of satellites.
    epochs: list[tuple[int, int, int]] = field(default_factory=list, compare=False)

    def halved(self, band: str, prn: Integers) -> Flags:
        """Whether the header declares half-cycle ambiguities."""
        by_prn = [
            self.factors.get(n, self.factors.get(0, (1, 1)))[int(band) - 1] for n in range(100)
        ]
        return np.array(by_prn)[prn] == 2


def with_header(text: Text, labels: dict[str, list[int]], block: Block) -> Block:
    """A new block under the header lines of the file's start or of an event."""
    types, scales = block.types, dict(block.scales)
    if rows := labels.get("# / TYPES OF OBSERV"):
        names = [name for row in rows for name in text.line(row)[6:60].split()]
        types = _version_3_names(names, "LP1" in names)
        _require_count(text, rows[0], text.line(rows[0])[:6], types)
    for row, names in _gps_lists(text, labels.get("SYS / # / OBS TYPES", []), 6):
        types = names
        _require_count(text, row, text.line(row)[3:6], types)
    for row, names in _gps_lists(text, labels.get("SYS / SCALE FACTOR", []), 10):
        scales |= dict.fromkeys(names or types, _scale_factor(text, row))
    factor = 1
    for row in labels.get("OBS SCALE FACTOR", []):  # RINEX 2.20; a blank factor goes on a list
        factor = _scale_factor(text, row) if text.line(row)[:6].strip() else factor
        names = text.line(row)[12:60].split()
        p1_phase = any("LP1" in text.line(at) for at in labels.get("# / TYPES OF OBSERV", []))
        scales |= dict.fromkeys(_version_3_names(names, p1_phase) or types, factor)
    return Block(types, scales, _wavelength_factors(text, labels, block.factors))


def _version_3_names(names: list[str], has_p1_phase: bool) -> list[str]:
    known = _VERSION_2_NAMES | _P1_PHASE_NAMES if has_p1_phase else _VERSION_2_NAMES
    return [known.get(name, name) for name in names]


def _scale_factor(text: Text, row: int) -> int:
    if (factor := text.integer(row, text.line(row)[1:6])) < 1:
        raise text.bad_line(row, "the scale factor is not positive")
    return factor


def _wavelength_factors(
    text: Text, labels: dict[str, list[int]], before: dict[int, tuple[int, int]]
) -> dict[int, tuple[int, int]]:
    """A line without satellites sets the default anew, and lines with some except them."""
    factors = dict(before)
    for row in labels.get("WAVELENGTH FACT L1/2", []):
        line = text.line(row)
        first, second = (2 if line[at : at + 6].strip() == "2" else 1 for at in (0, 6))
        if names := re.findall(r"([A-Z]?) ?([0-9]{1,2})", line[18:60]):
            factors |= {int(prn): (first, second) for letter, prn in names if letter in "G"}
        else:
            factors = {0: (first, second)}
    return factors


def _gps_lists(text: Text, rows: list[int], start: int) -> list[tuple[int, list[str]]]:
    """Lists of types that begin with system G and go on in lines with a blank system."""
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
    if text.integer(row, count) != len(types) or len(types) > 200:
        raise text.bad_line(row, f"{len(types)} observation types are listed")
