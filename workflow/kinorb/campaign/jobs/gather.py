"""Gather the months into the campaign's tables."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from kinorb.campaign.job import Job, Ledger, stamp_in
from kinorb.campaign.jobs.daily import WriteDay, shared_days
from kinorb.campaign.jobs.month import TABLES, SummarizeMonth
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

    def run(self, made_with: str) -> None:
        from kinorb.campaign.summarize import gather_months, table_files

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
            _join_maps(layout, *owner)
        publish(table_files(tables, layout.results, made_with=made_with))


def _join_maps(layout: Layout, method: str, satellite: str) -> None:
    """One ANTEX with every month's map, each under its dates."""
    jobs = [job for month in layout.months for job in own_map(layout, month, method, satellite)]
    joined = layout.results / method / satellite / "antenna_map.atx"
    if jobs and joined.resolve() not in [path.resolve() for path in layout.given_maps.values()]:
        maps = [load(roles.ANTENNA_MAP, job.outputs[0]) for job in jobs]
        comments = ["The maps of the folder antenna_maps, whose headers say more."]
        comments += [SIMULATED] * any(one.origin.simulated for one in maps)
        antennas = [antenna for one in maps for antenna in one.antennas]
        publish({joined: write_antex(antennas, model="KINORB", comments=comments)})


def _set_aside(layout: Layout) -> None:
    """Move the results of arcs, days and months that are not the campaign's out of its way."""
    current = {*layout.arcs, *layout.months, *days_of(*layout.span_ns)}
    for pattern in ("*/*/[12]*T??", "*/*/daily/*", "*/*/antenna_maps/*", "months/*"):
        for path in list(layout.results.glob(pattern)):
            place = path.relative_to(layout.results)
            period = re.match(r"\.?(\d{4}-\d\d(-\d\d(T\d\d)?)?)($|\.)", path.name)
            if period and period[1] not in current and place.parts[0] not in (SET_ASIDE, "logs"):
                target = layout.results / SET_ASIDE / place
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.rmtree(target, ignore_errors=True)
                path.replace(target)
