"""One run of Snakemake: what each rule reads, writes and runs. The rules ask only this class.

Snakemake builds the graph and runs it. Whether a job is up to date is the outlook's word: such a
job is given no inputs, and any other is forced.
"""

import logging
import os
import shlex
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property, partial
from pathlib import Path

from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger
from snakemake.workflow import Workflow

from kinorb import process
from kinorb.campaign import environment, launcher
from kinorb.campaign.closing import Closing
from kinorb.campaign.config_files import DEFAULT_FILE, workflow_config
from kinorb.campaign.job import Job, stamp_in
from kinorb.campaign.jobs.daily import WriteDay
from kinorb.campaign.jobs.download import DownloadMonth
from kinorb.campaign.jobs.nested import month_targets
from kinorb.campaign.jobs.report import WriteReport
from kinorb.campaign.layout import Layout
from kinorb.campaign.outlook import Outlook, Place
from kinorb.campaign.terminal import Terminal
from kinorb.campaign.worker import JOBS, run_layout
from kinorb.errors import KinorbError

Wildcards = Mapping[str, str]
_Handler = Callable[[list[str]], None]
_JOBS_CONSIDERED = 4  # in one round; a round follows each job that ends


class Session:
    def __init__(self, workflow: Workflow, config: dict[str, object]) -> None:
        self.workflow, self.month = workflow, os.environ.get(environment.MONTH, "")
        self.layout = run_layout() if self.month else self._read_layout(config)
        os.environ[environment.CONFIG] = self.layout.config.as_json()
        config.update(self.layout.config.model_dump())  # for the user's own rules
        if workflow.is_main_process:
            _require_writable(Path(".snakemake"))
        self._server: object = None
        self._terminal = Terminal(workflow, self.month)

    def _read_layout(self, config: Mapping[str, object]) -> Layout:
        # Not by `configfile:`, which stops at a file in a Windows code page.
        given, default = self.workflow.config_settings, Path(self.workflow.basedir, DEFAULT_FILE)
        try:
            return Layout(workflow_config(default, config, given.configfiles, given.config_args))
        except KinorbError as error:
            raise WorkflowError(str(error)) from None

    def inputs(self, rule: str) -> Callable[[Wildcards], list[str]]:
        return lambda wildcards: _paths(self._enter(self._job(rule, wildcards)))

    def outputs(self, rule: str) -> list[str]:
        return [str(self.layout.results / pattern) for pattern in JOBS[rule].OUTPUTS]

    def log(self, rule: str) -> str:
        keys = [f"{{{one.name}}}" for one in fields(JOBS[rule]) if one.compare][1:]
        return f"{self.layout.results.joinpath('logs', rule, *keys)}.log"

    def command(self, rule: str) -> Callable[[Wildcards, int], str]:
        takes = {one.name for one in fields(JOBS[rule])}

        def command(wildcards: Wildcards, threads: int) -> str:
            # A submitted job sees all of its node's cores, unless the site binds it to its own.
            threads = min(threads, int(os.environ.get(environment.CORES, threads)))
            more = {"threads": threads, "snakefile": self.workflow.main_snakefile}
            pairs = [f"{k}={v}" for k, v in [*wildcards.items(), *more.items()] if k in takes]
            return f"{launcher.command()} {shlex.join([rule, *pairs])}"

        return command

    def report(self, _: Wildcards) -> list[str]:
        return _paths([WriteReport(self.layout)])

    def downloads(self, _: Wildcards) -> list[str]:
        return _paths([DownloadMonth(self.layout, month) for month in self.layout.months])

    def own_month(self, _: Wildcards) -> list[str]:
        return _paths(month_targets(self.layout, self.month)) if self.month else []

    def _start(self) -> None:
        """Before the first job."""
        _require_writable(self.layout.results)
        if not self.month:
            os.environ[environment.RUN] = uuid.uuid4().hex
            os.environ[environment.FORCED] = " ".join(self._outlook.forced)
        if self.workflow.non_local_exec and (cores := self.workflow.resource_settings.cores):
            os.environ[environment.CORES] = str(cores)
        if not self._outlook.is_nested:
            self._server = launcher.start_server()
        self._terminal.start(self.layout, len(self.workflow.dag))

    def _finish(self, *, succeeded: bool) -> None:
        """After the last job, or if there was none. A needed file that was not to be had fails."""
        self._terminal.stop()
        if self.month or self.workflow.touch or process.was_interrupted():
            return
        targets = {job.rule.name for job in self.workflow.dag.jobs}
        logs = [one.baseFilename for one in logger.handlers if isinstance(one, logging.FileHandler)]
        closing = Closing(self.layout, logs, self.workflow.overwrite_workdir)
        closing.show(succeeded=succeeded, with_results=WriteReport.RULE in targets)
        if succeeded and closing.failure:
            raise _stop(closing.failure)

    def _job(self, rule: str, wildcards: Wildcards) -> Job:
        layout, values = self.layout, dict(wildcards.items())
        for key, known in (("arc", layout.arcs), ("month", layout.months)):
            if key in values and values[key] not in known:
                raise _stop(f"{values[key]} is no {key} of this campaign")
        if rule == WriteDay.RULE and not layout.arcs_of_day(values["day"]):
            raise _stop(f"{values['day']} is no day of this campaign")
        return JOBS[rule](layout, **values)

    def _enter(self, job: Job) -> list[Job]:
        """Enter a job into the graph, forced if it is out of date. Gives those that it awaits."""
        if not self.workflow.is_main_process:  # it was submitted, and its inputs are there
            return []
        try:
            is_current = self._outlook.is_current(job)
        except KinorbError as error:
            raise _stop(str(error)) from None
        if is_current and self.workflow.execution_settings is not None:  # or else --dag, --report
            return []
        if not is_current:
            self.workflow.dag.forcefiles.update(_paths([job]))
            self._name_damage(job)
        awaited = list(self._outlook.needs(job))
        if not isinstance(job, DownloadMonth) and None in map(
            self._outlook.identity, job.downloads()
        ):
            wildcards = job.wildcards
            awaited.append(
                DownloadMonth(self.layout, wildcards.get("month") or wildcards["arc"][:7])
            )
        return awaited

    def _name_damage(self, job: Job) -> None:
        path = job.outputs[0]
        if path.suffix == ".npz" and path.exists() and not stamp_in(path):
            self._terminal.say(f"{path} is cut or damaged, and is made anew.")

    @cached_property
    def _outlook(self) -> Outlook:
        """First asked for while the graph is built: only then are Snakemake's settings complete."""
        _adjust(self.workflow)
        self._add_handlers()
        if self.month:
            forced = set(os.environ.get(environment.FORCED, "").split())
            return Outlook(self.layout, forced, Place.WITHIN_MONTH)
        asked = self.workflow.dag_settings
        names = {*asked.forcerun, *(asked.targets if asked.forcetargets else ())}
        forced = {environment.ALL} if asked.forceall else set(map(os.path.normpath, names))
        if self.workflow.non_local_exec:
            return Outlook(self.layout, forced, Place.CLUSTER)
        return Outlook(self.layout, forced, Place.HERE if self._executes else Place.NOWHERE)

    @property
    def _executes(self) -> bool:
        return self.workflow.execution_settings is not None and not self.workflow.dryrun

    def _add_handlers(self) -> None:
        """Snakemake keeps one handler of each kind, so ours go in front of the user's own."""

        def chained(ours: Callable[[], None], theirs: _Handler) -> _Handler:
            def both(logs: list[str]) -> None:
                ours()
                if not self.month:
                    theirs(logs)

            return both

        workflow, succeed = self.workflow, partial(self._finish, succeeded=True)
        workflow.onstart(chained(self._start, workflow._onstart))
        workflow.onsuccess(chained(succeed, workflow._onsuccess))
        workflow.onerror(chained(partial(self._finish, succeeded=False), workflow._onerror))
        if self._executes:
            logger.addHandler(_WhenNothingToDo(succeed))


class _WhenNothingToDo(logging.Handler):
    """Snakemake then calls none of a workflow's handlers, and only logs it."""

    def __init__(self, action: Callable[[], None]) -> None:
        super().__init__()
        self.action = action

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg == NOTHING_TO_BE_DONE_MSG:
            self.action()


def _adjust(workflow: Workflow) -> None:
    """Settings that must hold under any profile, and in a month's own Snakemake too."""
    # Snakemake's records of params, inputs and code would only contradict the fingerprints.
    workflow.dag_settings.rerun_triggers = frozenset({RerunTrigger.MTIME})
    if (scheduling := workflow.scheduling_settings) and workflow.local_exec:
        # In each round the scheduler looks at every input of every ready job, and its rate limit
        # adds rounds. With a thousand short jobs, that took a third of the month's time.
        scheduling.subsample = scheduling.subsample or _JOBS_CONSIDERED
        scheduling.max_jobs_per_timespan = None


def _require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not os.access(nearest, os.W_OK):
        raise _stop(f"{nearest.resolve()} is read-only. Make it writable, or work in a copy")


def _stop(cause: str) -> SystemExit:
    """Snakemake would show any other exception from a handler or an input function as a fault."""
    return SystemExit(f"kinorb: error: {cause}")


def _paths(jobs: Sequence[Job]) -> list[str]:
    """A job's first output stands for all."""
    return [str(job.outputs[0]) for job in jobs]
