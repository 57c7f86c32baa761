"""Do the files belong together?"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kinorb.errors import InputError, KinorbWarning
from kinorb.formats.records import Origin, Rows
from kinorb.geodesy.arrays import Times
from kinorb.geodesy.time import span_text
from kinorb.models.satellites import ONLY_AMENDED, Satellite, built_in, identify


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect kinorb's warnings for a table's metadata. They still reach the user afterwards."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KinorbWarning)
            yield notes
    finally:
        notes += dict.fromkeys(str(one.message) for one in caught if one.category is KinorbWarning)
        for one in {str(one.message): one for one in caught}.values():
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def require_satellite(origins: Iterable[Origin], satellite: Satellite) -> None:
    """A marker name that kinorb does not know says nothing.

    Nor does that of a satellite which the user may have defined under a name of their own.
    """
    for name, file in {origin.satellite: origin.file for origin in origins}.items():
        other = identify(name) if name and not satellite.answers_to(name) else None
        if other and (other.name in ONLY_AMENDED or _is_another_built_in(satellite, other)):
            raise InputError(file, f"this is data of {other.name}, not of {satellite.name}")


def _is_another_built_in(satellite: Satellite, other: Satellite) -> bool:
    return satellite.name != other.name and satellite.name in built_in()


def require_overlap(what: str, rows: Rows, time_ns: Times) -> None:
    if not len(rows.between(int(time_ns.min()), int(time_ns.max()) + 1)) and not (
        len(rows) and rows.time_ns.min() <= time_ns.min() and rows.time_ns.max() >= time_ns.max()
    ):
        raise InputError(
            rows.files,
            f"the {what} cover {span_text(rows.time_ns)}, but are needed for {span_text(time_ns)}",
        )
