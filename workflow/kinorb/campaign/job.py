"""What a rule hands to a stage, and the work files that pass between stages.

A rule calls `MODULE.FUNCTION PARAMS... --name FILE... --name FILE...`, where PARAMS is JSON.
Work files are NumPy archives of one record's columns, with notes on what is missing and why.
They are a cache, remade whenever the code that writes them changes.
"""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kinorb.archives.receipts import Receipt
from kinorb.errors import InputError
from kinorb.formats.records import Origin, Rows
from kinorb.formats.source import Source, unpack
from kinorb.models.satellites import Satellite, satellite_from
from kinorb.pipeline import roles
from kinorb.pipeline.files import publish, read_bytes
from kinorb.pipeline.loading import merged, unpacked

PROVISIONAL_MAP = "Provisional"  # marks an antenna map that is made anew when its data changes
Record = TypeVar("Record", bound=Rows)
Note = dict[str, Any]  # "text", and "span_ns" if it concerns only those times


@dataclass
class Job:
    params: dict[str, Any]
    files: dict[str, list[Path]]
    notes: list[Note] = field(default_factory=list)  # of every work file that was opened

    @property
    def satellite(self) -> Satellite:
        values = dict(self.params["satellite"])
        return satellite_from(values.pop("name"), values)

    @property
    def span_ns(self) -> tuple[int, int]:
        start_ns, end_ns = self.params["span_ns"]
        return start_ns, end_ns

    def path(self, name: str) -> Path:
        (path,) = self.files[name]
        return path

    def parts(self) -> Iterator["Job"]:
        """For a job over several arcs, whose params list each arc's files."""
        for files in self.params["parts"]:
            yield Job(self.params, {name: list(map(Path, paths)) for name, paths in files.items()})

    def source(self, name: str) -> Source:
        return unpack(str(self.path(name)), read_bytes(self.path(name)))[0]

    def read(self, role: str, satellite: Satellite | None = None) -> Any:
        """A role's files, under the names that they have in their archives."""
        parts = [part for path in self.files[role] for part in _read(role, path, satellite)]
        return merged(roles.ROLES[role], parts) if parts else None

    def read_or_note(self, role: str, satellite: Satellite | None = None) -> Any:
        """As `read`, but a file that is lacking or unreadable becomes a note."""
        parts = []
        for path in self.files[role]:
            try:
                parts += _read(role, path, satellite)
            except InputError as error:
                print(error)
                self.notes.append({"text": str(error), "span_ns": self.params["span_ns"]})
        return merged(roles.ROLES[role], parts) if parts else None

    def rows(self, name: str, kind: type[Record]) -> Record | None:
        """Work files as one record; None if none of them has one."""
        parts = []
        for path in self.files[name]:
            with np.load(path) as stored:
                about = json.loads(stored["about"].item())
                columns = {key: stored[key] for key in stored.files if key != "about"}
            self.notes += [note for note in about["notes"] if note not in self.notes]
            if columns:
                parts.append(kind(**columns, origins=tuple(Origin(**o) for o in about["origins"])))
        if len(parts) > 1:
            return kind.merge(parts)
        return parts[0] if parts else None

    def notes_of(self, span_ns: tuple[int, int]) -> list[str]:
        """What is lacking within a span, and not just in its margins."""
        return [
            note["text"]
            for note in self.notes
            if (span := note.get("span_ns")) and span[0] < span_ns[1] and span[1] > span_ns[0]
        ]


def _read(role: str, path: Path, satellite: Satellite | None) -> list[Any]:
    receipt, data = Receipt.of(path), read_bytes(path)
    name = receipt.name if receipt else str(path)
    if receipt and receipt.lacking and not data:
        raise InputError(name, receipt.lacking)
    sources = unpacked(name, data, satellite)
    if receipt and receipt.is_reduced(sources[0].sha256 if sources else ""):
        sources = [replace(source, sha256=receipt.sha256) for source in sources]
    return roles.ROLES[role].parse(name, sources)


def save(path: Path, rows: Rows | None, notes: list[Note]) -> None:
    about = {"notes": notes, "origins": [] if rows is None else [asdict(o) for o in rows.origins]}
    arrays: dict[str, Any] = {} if rows is None else rows.columns()
    buffer = io.BytesIO()
    np.savez(buffer, about=np.array(json.dumps(about).encode()), **arrays)
    publish({path: buffer.getvalue()})


def run(arguments: Sequence[str]) -> None:
    module, _, function = arguments[0].rpartition(".")
    job, paths = Job({}, {}), None
    for word in arguments[1:]:
        if word.startswith("--"):
            paths = job.files[word[2:]] = []
        elif paths is None:
            job.params |= json.loads(word)
        elif word:
            paths.append(Path(word))
    getattr(import_module(f"kinorb.{module}"), function)(job)
