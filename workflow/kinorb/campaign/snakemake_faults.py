"""Work round faults and gaps of Snakemake. This is the only place that changes anything of it."""

from collections.abc import Callable
from typing import Any

from snakemake import persistence
from snakemake.rules import Rule

from kinorb.campaign.command_line import has_flag

_DEFAULT_JOBS_PER_S = 100


def drop_default_rate_limit(workflow: Any) -> None:
    """Switch off the limit on jobs a second for a run on one machine, unless the user lowered it.

    Under a limit, each round of the scheduler sets a timer for another round. The rounds multiply
    with each finished job until they take a whole core, and no flag switches the limit off.
    """
    settings = workflow.scheduling_settings
    limit = settings.max_jobs_per_timespan
    if limit and limit.max_jobs >= _DEFAULT_JOBS_PER_S * limit.timespan:
        settings.max_jobs_per_timespan = None


def mend_list_of_changed_params() -> None:
    """Make `--list-changes params` leave out the jobs whose params have not changed.

    Snakemake 9.27 lists a file of every job, in any workflow: it asks a comparison for its files
    without asking whether it found a difference.
    """
    comparison = getattr(persistence, "ParamsChange", None)
    if has_flag("--list-changes", "--lc", "--list-params-changes", "--lp") and comparison:
        comparison.__iter__ = lambda self: iter(self.files if self else ())


def priority_if_supported(priority: Callable[..., int]) -> Callable[..., int] | int:
    """Return a rule's priority as a function of the job, or zero under a Snakemake without that."""
    return priority if hasattr(Rule, "expand_priority") else 0
