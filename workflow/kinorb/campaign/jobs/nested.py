"""Run one month's rules as a single job, in a Snakemake of its own.

Years of arcs are too many jobs to plan at once, and on a cluster each of them would start
Snakemake anew. So the month is the unit of a long campaign, and of every submission.
"""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from kinorb.archives.sources import Download
from kinorb.campaign import environment
from kinorb.campaign.code_hash import package_hash
from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.jobs.antenna_map import file_stamp
from kinorb.campaign.jobs.daily import WriteDays
from kinorb.campaign.jobs.month import SummarizeMonth
from kinorb.campaign.jobs.report import WriteMonthReport
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish

TARGET = "one_month"
# Outputs are written whole or not at all, and the outer run holds the lock.
_OPTIONS = (
    *("--executor", "local", "--profile", "none", "--workflow-profile", "none", "--nolock"),
    *("--ignore-incomplete", "--drop-metadata", "--keep-going", "--show-failed-logs"),
    *("--scheduler", "greedy"),
)


@dataclass(frozen=True)
class RunMonth(Job):
    month: str
    threads: str = field(default="1", compare=False)
    snakefile: str = field(default="Snakefile", compare=False)

    RULE = "run_month"
    OUTPUTS = ("months/{month}/made.json",)

    def downloads(self) -> Sequence[Download]:
        return self.layout.downloads_of(self.month)

    def code(self) -> str:
        return package_hash()

    def settings(self) -> object:
        """Whatever one of the month's jobs may depend on. They themselves are not looked at."""
        layout, config = self.layout, self.layout.config
        targets = month_targets(layout, self.month)
        return [
            config.model_dump(include={"antenna_map_arcs", "slr", "kband"}),
            [layout.series, layout.span_of(self.month), config.arc_hours],
            [*map(asdict, layout.methods.values()), *map(asdict, layout.satellites.values())],
            [asdict(config.kband_rules()), *(job.settings() for job in targets)],
            {name: file_stamp(path) for name, path in layout.given_maps.items()},
        ]

    def is_made(self, ledger: Ledger) -> bool:
        """A result that was deleted, cut or made anew since then opens the month again."""
        if not super().is_made(ledger):
            return False
        files = json.loads(self.outputs[0].read_bytes())["files"]
        return all(
            _state(f"{self.layout.results}/{name}") == state for name, state in files.items()
        )

    def run(self, made_with: str) -> None:
        command = [sys.executable, "-m", "snakemake", TARGET, "--snakefile", self.snakefile]
        variables = os.environ | {environment.MONTH: self.month}
        if subprocess.call([*command, "--cores", self.threads, *_OPTIONS], env=variables):
            raise KinorbError(f"a job of {self.month} failed, as is shown above")
        paths = _results_behind(month_targets(self.layout, self.month))
        files = {str(path.relative_to(self.layout.results)): _state(str(path)) for path in paths}
        publish({self.outputs[0]: json.dumps({"files": files, "made_with": made_with}).encode()})


def month_targets(layout: Layout, month: str) -> list[Job]:
    """The only month of a campaign gets no page of its own."""
    jobs: list[Job] = [SummarizeMonth(layout, month)]
    jobs += [WriteDays(layout, month, *owner) for owner in layout.solutions()]
    return jobs + [WriteMonthReport(layout, month)] * (len(layout.months) > 1)


def _results_behind(targets: Sequence[Job]) -> list[Path]:
    jobs, paths = list(targets), []
    seen = set(jobs)
    for job in jobs:  # which grows by what each needs
        paths += [path for path in job.outputs if path.exists()]
        paths += job.files if isinstance(job, WriteDays) else []
        fresh = [need for need in job.needs() if not need.IS_CACHE and need not in seen]
        seen.update(fresh)
        jobs += fresh
    return sorted(paths)


def _state(path: str) -> list[int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path costs more than this, 100 000 times over)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]
