"""Parse a daily file once, for all the arcs that read it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from kinorb.archives import reading
from kinorb.archives.sources import Download
from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.layout import Layout, Span, day_span
from kinorb.campaign.work import Note, Record, Work
from kinorb.errors import InputError
from kinorb.formats.records import Rows
from kinorb.geodesy.time import span_text
from kinorb.models.satellites import Satellite
from kinorb.pipeline.checks import noted_warnings, require_satellite
from kinorb.pipeline.loading import merged
from kinorb.pipeline.roles import BIASES, ROLES, Role

Content = TypeVar("Content")


@dataclass(frozen=True)
class CacheJob(Job):
    """Its output is one work file, which can always be made again."""

    IS_CACHE: ClassVar[bool] = True

    def load(self, kind: type[Record]) -> Work[Record]:
        try:
            return Work.load(self.outputs[0], kind)
        except InputError as error:
            print(f"{error}; it is made anew")
            self.run(Ledger().fingerprint(self) or "")
            return Work.load(self.outputs[0], kind)


@dataclass(frozen=True)
class Parse(CacheJob):
    month: str
    owner: str  # a satellite, or the series
    role: str
    day: str

    RULE = "parse"
    OUTPUTS = ("work/{month}/daily/{owner}/{role}/{day}.npz",)

    @property
    def satellite(self) -> Satellite | None:
        return self.layout.satellites.get(self.owner)

    def downloads(self) -> Sequence[Download]:
        wanted = self.layout.download(self.role, self.day, self.owner if self.satellite else "")
        return [wanted] if wanted else []

    def roles(self) -> Sequence[Role[object]]:
        return [ROLES[self.role]]

    def settings(self) -> object:
        body = self.satellite
        names = body and [body.name, body.aliases, body.sp3_id, body.level1b_letter]
        return [self.role, self.day, names]

    def run(self, made_with: str) -> None:
        """A file that is lacking, damaged or of another day leaves a note in place of its rows."""
        span_ns, role = day_span(self.day), ROLES[self.role]
        content, notes = read_or_note(role, self.downloads(), span_ns, self.satellite)
        rows = content if isinstance(content, Rows) else None
        try:
            if rows is not None:
                self._require_own(rows)
        except InputError as error:
            rows, notes = None, [Note(str(error), *span_ns)]
        Work(rows, tuple(notes)).save(self.outputs[0], made_with)

    def _require_own(self, rows: Rows) -> None:
        # A bias is timed by the start of its validity, which the solver checks.
        if self.role != BIASES.name and not len(rows.between(*day_span(self.day))):
            raise InputError(rows.files, f"it covers {span_text(rows.time_ns)}, not {self.day}")
        if self.satellite and self.role != "twin_ranges":
            require_satellite(rows.origins, self.satellite)


def parsed(layout: Layout, role: Role[Record], satellite: str, arc: str) -> list[Parse]:
    """The days of a role that an arc reads. No satellite means the series."""
    days = layout.days_read(role.name, satellite, arc)
    return [Parse(layout, arc[:7], satellite or layout.series, role.name, day) for day in days]


def loaded(jobs: Iterable[CacheJob], kind: type[Record]) -> Work[Record]:
    return Work.merge(job.load(kind) for job in jobs)


def read_or_note(
    role: Role[Content],
    downloads: Iterable[Download],
    span_ns: Span,
    satellite: Satellite | None = None,
) -> tuple[Content | None, list[Note]]:
    """A file that is lacking or unreadable becomes a note, and so does each warning."""
    parts: list[Content] = []
    notes = []
    with noted_warnings() as warnings:
        for wanted in downloads:
            try:
                parts += reading.read(wanted.path, role, satellite)
            except InputError as error:
                print(error)
                notes.append(Note(str(error), *span_ns))
        content = merged(role, parts) if parts else None
    return content, notes + [Note(text, *span_ns, lacking=False) for text in warnings]
