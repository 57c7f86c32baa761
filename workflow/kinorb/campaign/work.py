"""Work files: one record's columns as a NumPy archive, with notes on what is wrong or missing."""

import io
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from kinorb.campaign.layout import Span
from kinorb.errors import InputError
from kinorb.formats.records import Origin, Rows
from kinorb.pipeline.files import publish

Record = TypeVar("Record", bound=Rows)


@dataclass(frozen=True)
class Note:
    """A remark on the data of a span: why it is missing, or a warning about it."""

    text: str
    start_ns: int  # of the times that it concerns
    end_ns: int
    missing: bool = True  # or else a warning about data that is there


def notes_in_span(notes: Iterable[Note], span_ns: Span, *, missing: bool = True) -> list[str]:
    """Return the texts of the notes on missing data in a span, or else of its warnings."""
    return [
        note.text
        for note in notes
        if note.missing == missing and note.start_ns < span_ns[1] and note.end_ns > span_ns[0]
    ]


@dataclass(frozen=True)
class Work(Generic[Record]):
    """The rows that one job hands to the next, or None, with the notes that came up."""

    rows: Record | None
    notes: tuple[Note, ...] = ()

    @classmethod
    def merge(cls, parts: Iterable["Work[Record]"]) -> "Work[Record]":
        """Join several parts, such as days, into one."""
        parts = list(parts)
        records = [part.rows for part in parts if part.rows is not None]
        rows = type(records[0]).merge(records) if len(records) > 1 else next(iter(records), None)
        return cls(rows, tuple(dict.fromkeys(note for part in parts for note in part.notes)))

    def save(self, path: Path, made_with: str = "") -> None:
        """Write the work file. `made_with` identifies what it was made from, for `load`."""
        origins = () if self.rows is None else self.rows.origins
        lists = {"notes": list(map(asdict, self.notes)), "origins": list(map(asdict, origins))}
        about = json.dumps({**lists, "made_with": made_with})
        columns = {} if self.rows is None else self.rows.columns()
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, about=about.encode(), **columns)
        publish({path: buffer.getvalue()})

    @classmethod
    def load(cls, path: Path, kind: type[Record], made_with: str = "") -> "Work[Record]":
        """Read a work file. Raises `InputError` if it is damaged or has another `made_with`."""
        try:
            with np.load(path) as stored:
                about = json.loads(stored["about"].item())
                columns = {key: stored[key] for key in stored.files if key != "about"}
        except Exception as error:  # zipfile and NumPy have many errors, and all mean this
            raise InputError(path, f"this work file is cut or damaged ({error})") from None
        if about.get("made_with") != made_with:
            raise InputError(path, "this work file was made from something else")
        origins = tuple(Origin(**one) for one in about["origins"])
        notes = tuple(Note(*one.values()) for one in about["notes"])
        return cls(kind(**columns, origins=origins) if columns else None, notes)
