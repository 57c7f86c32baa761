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
    """What a name such as GPS1B_2020-01-01_C_04.txt says."""

    product: str
    day: str
    letter: str
    release: str
    form: str  # empty for a report or a log

    @classmethod
    def named(cls, name: str) -> Self | None:
        """None for any other name. Folders and archives before the base name do not count."""
        if not (match := _NAME.fullmatch(re.split(r"[/\\:]", name.upper())[-1])):
            return None
        form = next((one for one in match[5].split(".") if one in _FORMS), "")
        return cls(match[1], match[2], match[3], match[4], form)

    def serves(self, products: Collection[str], letter: str = "") -> bool:
        """Whether it is data of one of the products, and of the twin if a letter names one."""
        of_twin = not letter or self.letter in (letter, *_BOTH_TWINS)
        return bool(self.form) and self.product in products and of_twin


def each_once(names: Iterable[str]) -> list[str]:
    """Of the forms of one product, day and twin only the best: JPL's own before its RINEX."""
    best: dict[tuple[str, ...], tuple[int, str]] = {}
    for name in names:
        member = Member.named(name)
        key = (member.product, member.day, member.letter, member.release) if member else (name,)
        rank = (*_FORMS, "").index(member.form if member else "")
        best[key] = min(best.get(key, (rank, name)), (rank, name))
    return [name for _, name in best.values()]
