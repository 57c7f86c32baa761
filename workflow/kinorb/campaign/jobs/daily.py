"""Join a satellite's arcs into files of one day."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.jobs.antenna_map import file_stamp
from kinorb.campaign.jobs.solve import Solve
from kinorb.campaign.layout import Layout, day_span, days_of
from kinorb.formats.records import Ephemeris, Origin
from kinorb.pipeline.export import exported
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import read_table
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.tables import orbit_sp3

_SUFFIXES = {"sp3": ".ep.sp3", "kin": ".kin"}


@dataclass(frozen=True)
class WriteDay(Job):
    """Runs by itself only for a file that is asked for by name."""

    method: str
    satellite: str
    day: str

    RULE = "write_one_day"
    OUTPUTS = ("{method}/{satellite}/daily/{day}.sp3",)

    def needs(self) -> Sequence[Solve]:
        arcs = self.layout.arcs_of_day(self.day)
        return [Solve(self.layout, self.method, self.satellite, arc) for arc in arcs]

    def is_made(self, ledger: Ledger) -> bool:
        return False  # SP3 has no room for a fingerprint

    @property
    def exports(self) -> dict[str, Path]:
        formats = self.layout.config.export
        return {name: self.outputs[0].with_suffix(_SUFFIXES[name]) for name in formats}

    def run(self, made_with: str = "") -> None:
        """A day without a usable position gets empty files. Exports no longer asked for go."""
        tables, span_ns = [read_table(job.outputs[0]) for job in self.needs()], day_span(self.day)
        arcs = [Orbit.of_table(table, Origin("orbit")).usable_part for table in tables]
        parts = [part for arc in arcs if (part := arc.between(*span_ns))]
        contents = {path: exported(tables, name, span_ns) for name, path in self.exports.items()}
        plain = orbit_sp3(Ephemeris.join(parts), self.method) if parts else b""
        publish({self.outputs[0]: plain} | contents)
        for name in _SUFFIXES.keys() - self.exports.keys():
            self.outputs[0].with_suffix(_SUFFIXES[name]).unlink(missing_ok=True)


@dataclass(frozen=True)
class WriteDays(Job):
    month: str
    method: str
    satellite: str

    RULE = "write_daily_sp3"
    OUTPUTS = ("{method}/{satellite}/daily/.{month}.json",)

    @property
    def days(self) -> list[WriteDay]:
        days = set(days_of(*self.layout.span_of(self.month))) - shared_days(self.layout)
        return [WriteDay(self.layout, self.method, self.satellite, day) for day in sorted(days)]

    def needs(self) -> Sequence[Job]:
        return list(dict.fromkeys(job for day in self.days for job in day.needs()))

    def settings(self) -> object:
        return [self.layout.config.export, [day.day for day in self.days]]

    @property
    def files(self) -> list[Path]:
        return [path for day in self.days for path in (*day.outputs, *day.exports.values())]

    def is_made(self, ledger: Ledger) -> bool:
        """The daily files have no room for a fingerprint, so the output lists their hashes."""
        if not (super().is_made(ledger) and all(path.exists() for path in self.files)):
            return False
        return json.loads(self.outputs[0].read_bytes())["files"] == self._hashes()

    def _hashes(self) -> dict[str, str]:
        return {path.name: file_stamp(path) for path in self.files}

    def run(self, made_with: str) -> None:
        for day in self.days:
            day.run()
        record = {"files": self._hashes(), "made_with": made_with}
        publish({self.outputs[0]: json.dumps(record).encode()})


def shared_days(layout: Layout) -> set[str]:
    """Days with arcs of two months, where an arc runs over a month's end. No month writes them."""
    return {arcs[0][:10] for arcs in list(layout.months.values())[1:] if arcs[0][11:] != "00"}
