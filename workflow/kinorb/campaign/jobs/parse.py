"""Read the daily files of an arc. Each is parsed once, into a cache outside the graph."""

from collections.abc import Iterable
from typing import TypeVar

from kinorb.archives import reading
from kinorb.archives.sources import Download
from kinorb.campaign.code_hash import READING, digest, source_hash
from kinorb.campaign.job import Job
from kinorb.campaign.layout import OF_SERIES, Span, day_span
from kinorb.campaign.work import Note, Record, Work
from kinorb.errors import InputError
from kinorb.formats.records import Rows
from kinorb.formats.time_order import drop_other_days
from kinorb.geodesy.time import span_text
from kinorb.models.satellites import Satellite
from kinorb.pipeline.checks import collect_warnings, require_satellite
from kinorb.pipeline.loading import merge_parts
from kinorb.pipeline.roles import BIASES, OBSERVATIONS, TWIN_RANGES, Role

Content = TypeVar("Content")


def read_days(
    job: Job, role: Role[Record], kind: type[Record], satellite: str, arc: str
) -> Work[Record]:
    """Return the merged days of a role that an arc reads, parsing those that the cache lacks."""
    layout, parts = job.layout, []
    body = None if role.name in OF_SERIES else layout.satellites[satellite]
    names = body and [body.name, body.aliases, body.sp3_id, body.level1b_letter]
    folder = layout.results / "work" / arc[:7] / "daily" / (satellite if body else layout.series)
    for day, wanted in layout.downloads_read(role.name, job["method"], satellite, arc).items():
        path = folder / role.name / f"{day}.npz"
        made_with = digest(job.read_checksum(wanted), source_hash(*READING), names)
        try:
            parts.append(Work.load(path, kind, made_with))
        except InputError:  # absent, damaged or out of date
            parts.append(_parse_day(role, wanted, day, body))
            parts[-1].save(path, made_with)
    return Work.merge(parts)


def _parse_day(
    role: Role[Record], wanted: Download, day: str, body: Satellite | None
) -> Work[Record]:
    """Parse a day's file. One that is missing, damaged or of another day gives a note instead."""
    rows, notes = read_or_note(role, [wanted], day_span(day), body)
    try:
        if rows is not None:
            _require_day_and_satellite(rows, role.name, day, body)
    except InputError as error:
        rows, notes = None, [Note(str(error), *day_span(day))]
    if rows is not None and role.name == OBSERVATIONS.name:
        with collect_warnings() as warnings:
            rows = drop_other_days(rows, day_span(day))
        notes += [Note(text, *day_span(day), missing=False) for text in warnings]
    return Work(rows, tuple(notes))


def _require_day_and_satellite(rows: Rows, role: str, day: str, body: Satellite | None) -> None:
    """Raise `InputError` if the rows have no time in the day, or are of another satellite."""
    # A bias is timed by the start of its validity, which the solver checks.
    if role != BIASES.name and not len(rows.between(*day_span(day))):
        raise InputError(rows.files, f"it covers {span_text(rows.time_ns)}, not {day}")
    if body and role != TWIN_RANGES.name:
        require_satellite(rows.origins, body)


def read_or_note(
    role: Role[Content],
    downloads: Iterable[Download],
    span_ns: Span,
    satellite: Satellite | None = None,
) -> tuple[Content | None, list[Note]]:
    """Read and merge downloads, with a note for each missing or unreadable one and each warning."""
    parts: list[Content] = []
    notes = []
    with collect_warnings() as warnings:
        for wanted in downloads:
            try:
                parts += reading.read(wanted.path, role, satellite)
            except InputError as error:
                print(error)
                notes.append(Note(str(error), *span_ns))
        content = merge_parts(role, parts) if parts else None
    return content, notes + [Note(text, *span_ns, missing=False) for text in warnings]
