"""What all jobs have in common, and the ledger that tells which of them are up to date.

Each output carries a fingerprint of what it was made with: its job's settings and code, the
downloads that it read, and the fingerprints of the jobs before it. That decides what is redone,
so no time stamp and nothing in `.snakemake/` can make an old result pass for a current one.
"""

import hashlib
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import ClassVar

from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import Download
from kinorb.campaign.code_hash import code_hash
from kinorb.campaign.layout import Layout
from kinorb.pipeline.roles import Role

_STAMPED = (".parquet", ".npz", ".atx", ".json", ".html")
_STAMP_REACH_BYTES = 4096


@dataclass(frozen=True)
class Job(ABC):
    """A subclass's further fields are the wildcards of its rule."""

    layout: Layout = field(repr=False)

    RULE: ClassVar[str]
    OUTPUTS: ClassVar[tuple[str, ...]]  # patterns, under the campaign's results
    IS_CACHE: ClassVar[bool] = False  # if so, its output is made only for a job that is to run

    @abstractmethod
    def run(self, made_with: str) -> None:
        """Write the outputs, with this fingerprint in them."""

    def needs(self) -> Sequence["Job"]:
        """The jobs whose outputs it reads."""
        return ()

    def downloads(self) -> Sequence[Download]:
        """The downloads that it reads itself."""
        return ()

    def roles(self) -> Sequence[Role[object]]:
        """What it reads them as. Only these readers count as its code."""
        return ()

    def settings(self) -> object:
        """All else that its outputs depend on, as plain values."""
        return None

    @property
    def wildcards(self) -> dict[str, str]:
        return {name: value for name, value in vars(self).items() if name != "layout"}

    @property
    def outputs(self) -> list[Path]:
        return [self.layout.results / one.format(**self.wildcards) for one in self.OUTPUTS]

    def code(self) -> str:
        readers = {read.__module__ for role in self.roles() for read in role.readers.values()}
        return code_hash(type(self).__module__, *sorted(readers))

    def sources(self, ledger: "Ledger") -> list[str | None]:
        """What stands for each thing that it reads; None for one that is about to change."""
        return [
            *map(ledger.identity, self.downloads()),
            *(job.stamp(ledger) for job in ledger.needs(self)),
        ]

    def stamp(self, ledger: "Ledger") -> str | None:
        """What stands for its outputs in the fingerprints of later jobs."""
        return ledger.fingerprint(self)

    def is_made(self, ledger: "Ledger") -> bool:
        expected = ledger.fingerprint(self)
        return expected is not None and all(_is_whole(path, expected) for path in self.outputs)


class Ledger:
    """Fingerprints by what is on disk, as a running job sees it. Answers are remembered."""

    def __init__(self) -> None:
        self.identity, self.needs = cache(self._identity), cache(self._needs)
        self.fingerprint, self.is_current = cache(self._fingerprint), cache(self._is_current)

    def _identity(self, wanted: Download) -> str | None:
        receipt = Receipt.of(wanted.path)
        return receipt.identity if receipt else None

    def _needs(self, job: Job) -> Sequence[Job]:
        return job.needs()

    def _fingerprint(self, job: Job) -> str | None:
        sources = job.sources(self)
        return None if None in sources else digest(job.RULE, job.code(), job.settings(), sources)

    def _is_current(self, job: Job) -> bool:
        """All that a job needs is made before it runs."""
        return True


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _is_whole(path: Path, fingerprint: str) -> bool:
    if path.suffix in _STAMPED:
        return stamp_in(path) == fingerprint
    if path.suffix == ".sp3" and path.exists():  # it has no room for one, but ends in EOF
        return path.read_bytes()[-4:] in (b"EOF\n", b"")
    return path.exists()


def stamp_in(path: Path) -> str:
    """The fingerprint in a table's metadata, a map's header, or at the end of any other file.

    Empty if the file is absent, cut, or from before fingerprints.
    """
    try:
        with path.open("rb") as file:
            size, reach = file.seek(0, 2), _STAMP_REACH_BYTES
            if path.suffix == ".parquet":  # it ends with its footer's length and "PAR1"
                file.seek(max(size - 8, 0))
                length, mark = int.from_bytes(file.read(4), "little"), file.read()
                reach = length + 8 if mark == b"PAR1" else 0
            file.seek(0 if path.suffix == ".atx" else max(size - reach, 0))
            found = re.search(rb'made_with[": ]+([0-9a-f]{16})', file.read(reach))
    except OSError:
        return ""
    return found[1].decode() if found else ""
