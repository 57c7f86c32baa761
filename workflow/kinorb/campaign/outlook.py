"""Before a run: which jobs are up to date, and which are to run."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property

from kinorb.archives.settling import settled
from kinorb.archives.sources import Download
from kinorb.campaign.environment import ALL
from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.jobs.antenna_map import EstimateMap
from kinorb.campaign.jobs.download import DownloadMonth, to_simulate
from kinorb.campaign.jobs.gather import Gather
from kinorb.campaign.jobs.month import SummarizeMonth
from kinorb.campaign.jobs.nested import RunMonth, month_targets
from kinorb.campaign.jobs.report import WriteReport
from kinorb.campaign.jobs.solve import old_maps
from kinorb.campaign.layout import Layout
from kinorb.campaign.worker import JOBS

_NEW_MAP = "new_antenna_map"  # the rule that users force
_WITHIN_A_MONTH = {ALL, *JOBS} - {Gather.RULE, WriteReport.RULE}


class Place(Enum):
    """Where a run's jobs are to run."""

    HERE = auto()
    CLUSTER = auto()
    WITHIN_MONTH = auto()  # in a month's own Snakemake, after the outer run's downloads
    NOWHERE = auto()  # a dry run, a graph or a report


class Outlook(Ledger):
    """A ledger in which a download or a map that is about to change has no fingerprint yet."""

    def __init__(self, layout: Layout, forced: set[str], place: Place) -> None:
        super().__init__()
        self.layout, self.place = layout, place
        self.forced = forced  # rules and files

    @cached_property
    def is_nested(self) -> bool:
        """Whether each month is one job, which plans its rules after the downloads.

        A single month does so too if it has results that a download may leave as they are.
        """
        if self.place is Place.WITHIN_MONTH:
            return False
        if self.place is Place.CLUSTER or len(self.layout.months) > 1:
            return True
        summary = SummarizeMonth(self.layout, *self.layout.months)
        waits = None in map(self.identity, summary.downloads())
        return self.place is Place.HERE and waits and summary.outputs[0].exists()

    def _is_current(self, job: Job) -> bool:
        return not self._is_forced(job) and job.is_made(self) and not self._is_disturbed(job)

    def _is_disturbed(self, job: Job) -> bool:
        """A result before it is to be made anew. A cache file that is gone disturbs nothing."""
        return any(
            self._is_forced(need) or self._is_disturbed(need)
            if need.IS_CACHE
            else not self.is_current(need)
            for need in self.needs(job)
        )

    def _is_forced(self, job: Job) -> bool:
        if not self.forced:
            return False
        if isinstance(job, RunMonth):
            renews = _NEW_MAP in self.forced and old_maps(self.layout, job.month, self)
            return bool(self.forced & _WITHIN_A_MONTH or renews)
        own = {ALL, job.RULE, *map(str, job.outputs), *[_NEW_MAP] * isinstance(job, EstimateMap)}
        return bool(self.forced & own)

    def _needs(self, job: Job) -> Sequence[Job]:
        if not isinstance(job, Gather):
            return job.needs()
        if self.is_nested:
            return [RunMonth(self.layout, month) for month in self.layout.months]
        return month_targets(self.layout, *self.layout.months)

    def _identity(self, wanted: Download) -> str | None:
        if self.place is Place.WITHIN_MONTH:
            return super()._identity(wanted)
        if wanted in self._to_simulate or self.forced & {DownloadMonth.RULE, ALL}:
            return None
        receipt = settled(wanted, self.layout.network)
        return receipt.identity if receipt else None

    @cached_property
    def _to_simulate(self) -> set[Download]:
        return to_simulate(self.layout) if self.layout.config.simulate else set()
