"""Checks that input files belong together, and the collection of warnings for the metadata."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kinorb.errors import InputError, KinorbWarning
from kinorb.formats.records import Origin, Rows
from kinorb.geodesy.arrays import Times
from kinorb.geodesy.time import span_text
from kinorb.models.satellites import (
    ONLY_AMENDED,
    UNDESCRIBED,
    Satellite,
    built_in_satellites,
    identify_satellite,
)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collect the texts of kinorb's warnings within the block, for a table's metadata.

    The yielded list is filled when the block ends. All warnings are then issued again, each once,
    so that they still reach the user.
    """
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KinorbWarning)
            yield notes
    finally:
        messages = [str(record.message) for record in caught if record.category is KinorbWarning]
        notes.extend(dict.fromkeys(messages))
        for record in {str(record.message): record for record in caught}.values():
            warnings.warn_explicit(record.message, record.category, record.filename, record.lineno)


def require_satellite(origins: Iterable[Origin], satellite: Satellite) -> None:
    """Raise InputError if a file's header names another satellite than this one.

    A marker name that kinorb does not know is accepted. So is that of a satellite which the user
    may have defined under a name of their own. An undescribed satellite may be any.
    """
    if satellite.name == UNDESCRIBED:
        return
    for name, file in {origin.satellite: origin.file for origin in origins}.items():
        other = identify_satellite(name) if name and not satellite.answers_to(name) else None
        if other and (other.name in ONLY_AMENDED or _is_another_built_in(satellite, other)):
            raise InputError(file, f"this is data of {other.name}, not of {satellite.name}")


def _is_another_built_in(satellite: Satellite, other: Satellite) -> bool:
    """Return whether `satellite` is one of the built-in satellites, and is not `other`."""
    return satellite.name != other.name and satellite.name in built_in_satellites()


def require_overlap(what: str, rows: Rows, time_ns: Times) -> None:
    """Raise InputError unless a row lies within the span of these times, or rows surround it.

    `what` names the rows in the message, such as "GPS orbits".
    """
    first_ns, last_ns = int(time_ns.min()), int(time_ns.max())
    if len(rows.between(first_ns, last_ns + 1)):
        return
    surrounds = len(rows) > 0 and rows.time_ns.min() <= first_ns and rows.time_ns.max() >= last_ns
    if not surrounds:
        raise InputError(
            rows.files,
            f"the {what} cover {span_text(rows.time_ns)}, but are needed for {span_text(time_ns)}",
        )
