"""Runs one job, as its rule names it: RULE WILDCARD=VALUE..."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from kinorb.campaign import environment
from kinorb.campaign.config import validated
from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.jobs.antenna_map import EstimateMap
from kinorb.campaign.jobs.compare import Compare
from kinorb.campaign.jobs.daily import WriteDay, WriteDays
from kinorb.campaign.jobs.download import DownloadMonth, Simulate
from kinorb.campaign.jobs.gather import Gather
from kinorb.campaign.jobs.kband import RangeTwins
from kinorb.campaign.jobs.laser import PrepareRanges, RangeOrbits
from kinorb.campaign.jobs.month import SummarizeMonth
from kinorb.campaign.jobs.nested import RunMonth
from kinorb.campaign.jobs.parse import Parse
from kinorb.campaign.jobs.preprocess import Preprocess
from kinorb.campaign.jobs.report import WriteMonthReport, WriteReport
from kinorb.campaign.jobs.solve import Solve
from kinorb.campaign.layout import Layout
from kinorb.errors import InputError, KinorbError

_KINDS: tuple[type[Job], ...] = (
    *(Simulate, DownloadMonth, Parse, Preprocess, EstimateMap, Solve, Compare),
    *(PrepareRanges, RangeOrbits, RangeTwins, WriteDay, WriteDays),
    *(SummarizeMonth, WriteMonthReport, RunMonth, Gather, WriteReport),
)
JOBS = {kind.RULE: kind for kind in _KINDS}


@cache
def run_layout() -> Layout:
    """That of the run which started this process."""
    return Layout(validated(json.loads(os.environ[environment.CONFIG])))


def preload() -> None:
    """What every job would otherwise do for itself."""
    for module in ("pyarrow.parquet", "tarfile", "gzip", "ncompress", "numpy.ma", "numpy.char"):
        import_module(module)
    layout = run_layout()
    month = os.environ.get(environment.MONTH) or next(iter(layout.months))
    layout.downloads_of(month)
    jobs: list[Job] = [*SummarizeMonth(layout, month).comparisons[:1]]
    for job in jobs:  # which grows by what each needs
        job.code()
        jobs += job.needs()


def run(arguments: Sequence[str]) -> None:
    rule, *pairs = arguments
    job = JOBS[rule](run_layout(), **dict(pair.split("=", 1) for pair in pairs))
    try:
        job.run(Ledger().fingerprint(job) or "")
    except InputError as error:
        _drop_if_damaged_result(job.layout, error)
        raise


def _drop_if_damaged_result(layout: Layout, error: InputError) -> None:
    """A result of ours that cannot be read is put out of the way, so that it is made anew."""
    path = Path(error.file)
    if path.is_relative_to(layout.results) and path not in layout.given_maps.values():
        with suppress(OSError):
            path.replace(f"{path}.damaged")
            raise KinorbError(f"{error}. Run again, and it is made anew")
