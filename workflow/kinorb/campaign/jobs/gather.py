"""Gather the months into the campaign's tables."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kinorb.campaign.job import Job, Ledger, stamp_in
from kinorb.campaign.jobs.daily import WriteDay, shared_days
from kinorb.campaign.jobs.month import PAGE, TABLES, SummarizeMonth
from kinorb.campaign.jobs.solve import own_map
from kinorb.campaign.layout import Layout, days_of
from kinorb.errors import KinorbError
from kinorb.formats.antex import write_antex
from kinorb.formats.records import SIMULATED
from kinorb.pipeline import roles
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load

SET_ASIDE = "set-aside"


@dataclass(frozen=True)
class Gather(Job):
    """Its rule waits for the months, whether they run here or as jobs of their own."""

    RULE = "summarize"
    OUTPUTS = TABLES

    @property
    def folders(self) -> list[Path]:
        return [SummarizeMonth(self.layout, month).folder for month in self.layout.months]

    def sources(self, ledger: Ledger) -> list[str | None]:
        return [stamp_in(folder / TABLES[0]) for folder in self.folders]

    def settings(self) -> object:
        return self.layout.config.export

    def is_made(self, ledger: Ledger) -> bool:
        layout = self.layout
        days = [
            WriteDay(layout, *one, day) for one in layout.solutions() for day in shared_days(layout)
        ]
        others = [*_joined_maps(layout), *(day.outputs[0] for day in days)]
        return super().is_made(ledger) and all(path.exists() for path in others)

    def run(self, made_with: str) -> None:
        from kinorb.report.gather import gather_months
        from kinorb.report.tables import table_files

        layout, tables = self.layout, gather_months(self.folders)
        _set_aside(layout)
        if "ok" not in tables["arcs"]["status"]:
            reasons = list(dict.fromkeys(tables["arcs"]["reason"].tolist()))[:5]
            raise KinorbError(
                "\n  ".join(["no arc of the campaign could be solved:", *reasons])
                + "\nFor files that were not found: `kinorb refresh --lacking` asks again, and "
                "`kinorb check-sources` tells what else to do, such as to take another `series`."
            )
        for owner in layout.solutions():
            for day in shared_days(layout):
                WriteDay(layout, *owner, day).run()
        publish({path: _joined(maps) for path, maps in _joined_maps(layout).items()})
        publish(table_files(tables, layout.results, made_with=made_with))


def _joined_maps(layout: Layout) -> dict[Path, list[Path]]:
    """For each ANTEX that holds a satellite's maps of all months, their own files."""
    joined = {}
    for owner in layout.solutions():
        jobs = [job for month in layout.months for job in own_map(layout, month, *owner)]
        path = layout.results.joinpath(*owner, "antenna_map.atx")
        if jobs and not _is_given(layout, path):
            joined[path] = [job.outputs[0] for job in jobs]
    return joined


def _joined(files: Sequence[Path]) -> bytes:
    maps = [load(roles.ANTENNA_MAP, path) for path in files]
    comments = ["The maps of the folder antenna_maps, whose headers say more."]
    comments += [SIMULATED] * any(one.origin.simulated for one in maps)
    antennas = [antenna for one in maps for antenna in one.antennas]
    return write_antex(antennas, model="KINORB", comments=comments)


def _is_given(layout: Layout, path: Path) -> bool:
    return path.resolve() in [given.resolve() for given in layout.given_maps.values()]


def _outdated(layout: Layout) -> Iterator[Path]:
    """Arcs, days and months outside the span, and files that the campaign no longer renews."""
    results, current = layout.results, {*layout.arcs, *layout.months, *days_of(*layout.span_ns)}
    for pattern in ("*/*/[12]*T??", "*/*/daily/*", "*/*/antenna_maps/*", "months/*"):
        for path in results.glob(pattern):
            period = re.match(r"\.?(\d{4}-\d\d(-\d\d(T\d\d)?)?)($|\.)", path.name)
            if period and period[1] not in current:
                yield path
    maps = {results.joinpath(*owner, "antenna_map.atx") for owner in layout.solutions()}
    yield from maps - _joined_maps(layout).keys()
    if len(layout.months) == 1:
        yield from (results.joinpath("months", *layout.months, name) for name in PAGE)


def _set_aside(layout: Layout) -> None:
    for path in list(_outdated(layout)):
        place = path.relative_to(layout.results)
        if (
            path.exists()
            and place.parts[0] not in (SET_ASIDE, "logs")
            and not _is_given(layout, path)
        ):
            target = layout.results / SET_ASIDE / place
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(target, ignore_errors=True)
            path.replace(target)
