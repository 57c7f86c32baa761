"""The names of Level-1B files, by which a tarball's members are chosen without unpacking all."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

_NAME = re.compile(r"([A-Z]{3}1[AB])_(\d{4}-\d\d-\d\d)_([A-Z])_(\w+)\.(.*)")
_BOTH_TWINS = ("X", "Y")  # of GRACE, of GRACE-FO
_FORMS = ("DAT", "TXT", "ASC", "RNX")  # of one product, in order of preference


@dataclass(frozen=True)
class Member:
    """The parts of a Level-1B file's name, such as GPS1B_2020-01-01_C_04.txt."""

    product: str
    day: str
    letter: str
    release: str
    form: str  # empty for a report or a log

    @classmethod
    def named(cls, name: str) -> Self | None:
        """Parse a Level-1B file's name, or return None for any other name.

        Folders and archives before the base name are ignored.
        """
        if not (match := _NAME.fullmatch(re.split(r"[/\\:]", name.upper())[-1])):
            return None
        form = next((suffix for suffix in match[5].split(".") if suffix in _FORMS), "")
        return cls(match[1], match[2], match[3], match[4], form)

    def serves(self, products: Collection[str], letter: str = "") -> bool:
        """Return whether the file holds data of one of `products` for the twin with this letter.

        Without a letter, any twin will do. A file of both twins serves each of them.
        """
        of_twin = not letter or self.letter in (letter, *_BOTH_TWINS)
        return bool(self.form) and self.product in products and of_twin


def choose_preferred_members(names: Iterable[str]) -> list[str]:
    """Return the names with only the preferred form of each product, day, twin and release.

    JPL's own forms are preferred to its RINEX. Names that are not Level-1B are all kept.
    """
    best: dict[tuple[str, ...], tuple[int, str]] = {}
    for name in names:
        member = Member.named(name)
        key = (member.product, member.day, member.letter, member.release) if member else (name,)
        rank = (*_FORMS, "").index(member.form if member else "")
        best[key] = min(best.get(key, (rank, name)), (rank, name))
    return [name for _, name in best.values()]
