"""Sum a month up, and draw its page."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import Download
from kinorb.campaign.job import Job
from kinorb.campaign.jobs.compare import Compare, checked_methods
from kinorb.campaign.jobs.kband import RangeTwins
from kinorb.campaign.jobs.laser import RangeOrbits
from kinorb.campaign.jobs.solve import map_path
from kinorb.geodesy.time import iso
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import read_table
from kinorb.report.names import TABLE_NAMES
from kinorb.validate.laser import LaserResiduals

TABLES = (*(f"{name}.parquet" for name in TABLE_NAMES), "arcs.csv", "monthly.csv")
PAGE = ("report.html", "summary.txt", "monthly.txt", "checks.txt", "figures")


@dataclass(frozen=True)
class SummarizeMonth(Job):
    month: str

    RULE = "summarize_month"
    OUTPUTS = tuple(f"months/{{month}}/{name}" for name in TABLES)

    @property
    def folder(self) -> Path:
        return self.outputs[0].parent

    @property
    def comparisons(self) -> list[Compare]:
        layout, arcs = self.layout, self.layout.months[self.month]
        return [Compare(layout, *owner, arc) for owner in layout.solutions() for arc in arcs]

    @property
    def lasers(self) -> list[RangeOrbits]:
        layout = self.layout
        return [
            RangeOrbits(layout, self.month, method, satellite)
            for satellite in filter(layout.has_slr, layout.satellites)
            for method in checked_methods(layout, satellite)
        ]

    @property
    def kbands(self) -> list[RangeTwins]:
        return [
            RangeTwins(self.layout, self.month, method, first)
            for first, _ in self.layout.twins
            for method in checked_methods(self.layout, first)
        ]

    def needs(self) -> Sequence[Job]:
        return [*self.comparisons, *self.lasers, *self.kbands]

    def downloads(self) -> Sequence[Download]:
        return self.layout.downloads_of(self.month)

    def settings(self) -> object:
        lacking = [[r.lacking, one.needed] for one, r in self._receipts() if r.lacking]
        return [self.layout.config.campaign, asdict(self.layout.config.laser()), lacking]

    def _receipts(self) -> list[tuple[Download, Receipt]]:
        return [(one, receipt) for one in self.downloads() if (receipt := Receipt.of(one.path))]

    def run(self, made_with: str) -> None:
        from kinorb.campaign.summarize import MonthInputs, summarize_month
        from kinorb.report.tables import table_files

        layout, arcs = self.layout, self.layout.months[self.month]
        start_ns, end_ns = layout.span_of(self.month)
        lasers = {(job.method, job.satellite): job.load() for job in self.lasers}
        maps = {owner: map_path(layout, self.month, *owner) for owner in layout.solutions()}
        notes = [note.text for work in lasers.values() for note in work.notes]
        inputs = MonthInputs(
            campaign=layout.config.campaign,
            month=self.month,
            start=iso(start_ns),
            end=iso(end_ns),
            arcs={one: [layout.results.joinpath(*one, arc) for arc in arcs] for one in maps},
            maps={owner: path for owner, path in maps.items() if path},
            laser={owner: work.rows or LaserResiduals.empty() for owner, work in lasers.items()},
            laser_rules=layout.config.laser(),
            laser_notes=list(dict.fromkeys([*notes, *self._why_not_ranged()])),
            kband={(job.method, job.twins): read_table(job.outputs[0]) for job in self.kbands},
            downloads=[
                {
                    "file": str(one.path),
                    "needed": one.needed,
                    "unreachable": receipt.unreachable,
                    **receipt.row(),
                }
                for one, receipt in self._receipts()
            ],
        )
        publish(table_files(summarize_month(inputs), self.folder, made_with=made_with))

    def _why_not_ranged(self) -> list[str]:
        return [
            "the configuration has no laser ranging"
            if one.reflector_m
            else f"{name} has no reflector"
            for name, one in self.layout.satellites.items()
            if not self.layout.has_slr(name)
        ]
