"""What happens before Snakemake plans its first job, and after its last one."""

import atexit
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import chdir
from pathlib import Path

from kinorb import process
from kinorb.archives.sources import Download
from kinorb.campaign import by_month, launcher, snakemake_faults
from kinorb.campaign.closing import fail_if_files_are_unreachable, print_closing_lines
from kinorb.campaign.command_line import has_flag
from kinorb.campaign.guard import Guard
from kinorb.campaign.run import OWN_FOLDER, Run, say
from kinorb.campaign.set_aside import describe_move, find_leftovers
from kinorb.campaign.upkeep import (
    find_damaged_results,
    require_no_future_stamps,
    require_writable,
)

# Every result follows from these rules, so forcing them makes all anew.
_FIRST_RULES = ("preprocess", "estimate_antenna_map", "prepare_ranges", "kband")
_GUARDED_RULES = (*_FIRST_RULES, "solve", "slr")  # tracks may be deleted, and their orbits stay
_MOST_DOWNLOADS_NAMED = 5


def open_run(
    run: Run, due: Mapping[Download, str], files_like: Callable[[str], Iterable[str]]
) -> None:
    """Check the folder, say what the plan alone would not show, and prepare for the jobs.

    `due` has the downloads that are to be made again, each with its cause. `files_like` gives all
    of the campaign's files that match an output's pattern.
    """
    if not run.workflow.is_main_process:
        return
    if not run.plans_jobs:
        _prepare_listing(run)
        return
    if run.is_outermost:
        _open_campaign(run, due, files_like)
    if not run.workflow.touch:
        _set_damaged_results_aside(run)
    if run.executes and not run.is_on_cluster:
        snakemake_faults.drop_default_rate_limit(run.workflow)
    if run.executes and not run.is_by_month:
        launcher.start_server(run.config_file)


def _prepare_listing(run: Run) -> None:
    """Prepare for a flag that runs no job: mend --list-changes, and warn of --archive's gap."""
    snakemake_faults.mend_list_of_changed_params()
    if has_flag("--archive"):
        say(
            "kinorb: warning: the archive will hold none of the downloads, as they are no rule's "
            f"input. Copy {run.layout.resources} along with it, or have them fetched again"
        )


def _open_campaign(
    run: Run, due: Mapping[Download, str], files_like: Callable[[str], Iterable[str]]
) -> None:
    """Do the part of `open_run` that a Snakemake inside a month's job leaves to the outer one."""
    workflow, layout, guard = run.workflow, run.layout, Guard(run.layout)
    if not workflow.touch:
        require_no_future_stamps(layout.results, run.due_mark)
        if not (workflow.dag_settings.forceall or all(map(run.forces, _FIRST_RULES))):
            outputs = (getattr(run.rules, name).output[0] for name in _GUARDED_RULES)
            results = (path for output in outputs for path in files_like(output))
            guard.check(results, [run.name_of(name) for name in _FIRST_RULES])
        _name_due_downloads(run, due)
    if run.is_by_month:
        by_month.refuse_unreachable_flags(workflow, run.rules_within_months)
        by_month.hand_flags_over(workflow, run.forced_within_months)
    leftovers = find_leftovers(layout)
    if workflow.dryrun:
        if leftovers:
            say(describe_move(layout, leftovers, "To be moved"))
        return
    require_writable(layout.results)
    guard.begin_run()
    # Snakemake calls no handler if there is nothing to do, and keeps one of each kind: the user's.
    atexit.register(_close_run, run, guard, leftovers, Path.cwd())
    if run.is_on_cluster:
        # Each Snakemake on a node writes a cache, and a home is often read-only there.
        os.environ.setdefault("XDG_CACHE_HOME", str((OWN_FOLDER / "cache").absolute()))


def _name_due_downloads(run: Run, due: Mapping[Download, str]) -> None:
    """Say why downloads are made again, for which Snakemake's own reason names only a mark."""
    if not due:
        return
    say("Downloads to be made again, and with them the jobs that read them:")
    for wanted, cause in list(due.items())[:_MOST_DOWNLOADS_NAMED]:
        say(f"  {run.layout.name_of(wanted)}: {cause}")
    if len(due) > _MOST_DOWNLOADS_NAMED:
        say(f"  and {len(due) - _MOST_DOWNLOADS_NAMED} more")


def _set_damaged_results_aside(run: Run) -> None:
    """Rename the results that are cut, so that Snakemake finds them missing."""
    if run.own_month:
        months = [run.own_month]
    else:
        months = [] if run.is_by_month else list(run.layout.months)
    for path in find_damaged_results(run.layout, months, of_campaign=run.is_outermost):
        if run.executes:
            path.replace(f"{path}.damaged")
            say(f"{path} is cut or damaged, and is made anew.")
        else:
            say(f"{path} is cut or damaged. A run makes it anew, in addition to this plan.")


def _close_run(run: Run, guard: Guard, leftovers: list[Path], folder: Path) -> None:
    """At exit, save the settings if the campaign is complete, and print the closing lines.

    `leftovers` were to be set aside, and `folder` is Snakemake's working directory.
    """
    workflow, layout = run.workflow, run.layout
    if workflow.scheduler is None or process.was_interrupted():  # it did not get as far as a job
        return
    left = {job.rule.name for job in workflow.dag.needrun_jobs()}
    done = {job.rule.name for job in workflow.dag.jobs} - left
    failed = [
        job.rule.name
        for submission in workflow.scheduler.failed
        for job in (submission.jobs if submission.is_group() else [submission])
    ]
    with chdir(folder):
        if run.name_of("summarize") in done and _looked_at_everything(run):
            guard.save_settings()
        if workflow.touch:
            return
        print_closing_lines(
            layout,
            has_report=run.name_of("write_report") in done,
            failed_rules=failed,
            set_aside=[path for path in leftovers if not path.exists()],
            in_other_folder=bool(workflow.overwrite_workdir),
        )
        if not left:
            fail_if_files_are_unreachable(layout)


def _looked_at_everything(run: Run) -> bool:
    """Return whether no flag kept Snakemake from redoing a result whose settings had changed."""
    graph = run.workflow.dag_settings
    triggers = {trigger.item_to_choice() for trigger in graph.rerun_triggers}
    return {"params", "input"} <= triggers and not (graph.allowed_rules or graph.batch)
