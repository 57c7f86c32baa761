"""Download a month's files, and write the simulated archive that they may come from."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import Download
from kinorb.campaign import environment
from kinorb.campaign.code_hash import code_hash
from kinorb.campaign.job import Job, Ledger, digest, stamp_in
from kinorb.campaign.layout import Layout, Span, month_span
from kinorb.errors import KinorbError
from kinorb.geodesy.time import DAY_NS, HOUR_NS, iso
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import read_table

RECIPES = "recipes.json"  # in a simulated archive: what each of its files was made with
_SIMULATED_MARGIN_NS = 2 * HOUR_NS


@dataclass(frozen=True)
class DownloadMonth(Job):
    month: str

    RULE = "download"
    OUTPUTS = ("work/{month}/downloaded",)

    def needs(self) -> Sequence[Job]:
        return [Simulate(self.layout)] if self.layout.config.simulate else []

    def downloads(self) -> Sequence[Download]:
        return self.layout.downloads_of(self.month)

    def run(self, made_with: str) -> None:
        """A file that cannot be had gets a receipt that says so, and holds nothing up."""
        from kinorb.archives.obtain import obtain

        with environment.progress(self.month) as show:
            obtain(
                self.downloads(),
                self.layout.network,
                connections=self.layout.config.download.connections,
                run_id=os.environ.get(environment.RUN, ""),
                verify=environment.is_forced(self.RULE),
                progress=lambda done, total: show(f"{done} of {total} files"),
            )
        self._protect_results()
        publish({self.outputs[0]: b""})

    def _protect_results(self) -> None:
        """Orbits are not replaced by empty tables just because a host is down today."""
        folder = self.layout.results / "months" / self.month
        if not stamp_in(listing := folder / "summary/downloads.parquet"):
            return
        before = read_table(listing)
        had = set(before["file"][before["lacking"] == ""].tolist())
        for one in self.downloads():
            if (
                one.needed
                and str(one.path) in had
                and (r := Receipt.of(one.path))
                and r.unreachable
            ):
                raise KinorbError(
                    f"{one.path} {r.lacking}. The results that were made from it stay as they are. "
                    f"Run again when the host answers; to go on without it, delete {folder}"
                )


@dataclass(frozen=True)
class Simulate(Job):
    RULE = "simulate_archive"
    OUTPUTS = ("work/simulated.yaml",)

    def is_made(self, ledger: Ledger) -> bool:
        return not to_simulate(self.layout)

    def run(self, made_with: str) -> None:
        publish({self.outputs[0]: self.layout.config.as_json().encode()})
        files = ["--configfile", str(self.outputs[0]), "--out", str(self.layout.simulated_archive)]
        if subprocess.call([sys.executable, "-m", "kinorb", "simulate", *files]):
            raise KinorbError("the archive could not be simulated")


def simulated_span(layout: Layout, wanted: Download) -> Span:
    """The part of a satellite's file that is simulated: little more than the campaign reads."""
    start_ns, end_ns = layout.span_ns
    if wanted.role == "normal_points":
        first_ns, last_ns = month_span(iso(wanted.time_ns)[:7])
        return max(first_ns, start_ns - DAY_NS), min(last_ns, end_ns)
    first_ns, last_ns = start_ns - _SIMULATED_MARGIN_NS, end_ns + _SIMULATED_MARGIN_NS
    return max(wanted.time_ns, first_ns), min(wanted.time_ns + DAY_NS, last_ns)


def simulation_recipe(layout: Layout, wanted: Download) -> str:
    of_satellites = wanted.role in ("level1b", "normal_points")
    own = [simulated_span(layout, wanted), layout.span_ns[0], layout.config.satellite_data]
    names = [one.name for one in wanted.candidates]
    return digest(code_hash("kinorb.simulate.archive"), names, repr(own) * of_satellites)


def to_simulate(layout: Layout) -> set[Download]:
    """The files that the campaign's simulated archive lacks, or has in another form."""
    try:
        made = json.loads((layout.simulated_archive / RECIPES).read_bytes())
    except (OSError, ValueError):
        made = {}
    wanted = layout.downloads()
    return {one for one in wanted if made.get(str(one.path)) != simulation_recipe(layout, one)}
