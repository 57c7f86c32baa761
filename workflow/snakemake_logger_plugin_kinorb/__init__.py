"""The Snakemake logger `--logger kinorb`, which keeps the terminal calm.

It shows a progress bar, or a few lines in a pipe, in place of Snakemake's account of every job.
All else is passed on, except lines that are known to be routine. Snakemake's log keeps everything.
A dry run, or a call with `--printshellcmds`, `--verbose`, `--debug-dag` or `--quiet`, gets
Snakemake's own output. Snakemake imports this package on every call, so it imports little.
"""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.base import LogHandlerBase

from snakemake_logger_plugin_kinorb.failures import Failures, StartedJob, read_log

if TYPE_CHECKING:
    from rich.progress import Progress

_PROGRESS_LINES_IN_A_PIPE = 5
_MOST_DOWNLOAD_WARNINGS = 12  # the run's last lines sum up all missing files

_ROUTINE_EVENTS = {"workflow_started", "resources_info", "job_started", "group_info", "shellcmd"}
_ROUTINE_LINES = (
    "Activating ",
    "Assuming unrestricted shared filesystem",
    "Building DAG",
    "Cleaning up SLURM log files",
    "DAG of jobs will be updated",
    "Elapsed time",
    "host: ",
    "Job rate limit reached",
    "Removing output files of failed job",
    "Removing temporary output",
    "Select jobs to execute",
    "Shutting down",
    "Storing output in storage",
    "Touching output file",
    "Updating checkpoint dependencies",
    "Using shell",
    "Waiting for more resources",
    "Will exit after finishing",
    "WorkflowError:\nAt least one job did not complete",  # follows "Exiting because a job..."
    "Write-protecting output file",
)


class LogHandler(LogHandlerBase):  # type: ignore[misc]
    """The handler that Snakemake gives each log record to, in a thread of its own."""

    writes_to_file = has_formatter = needs_rulegraph = False
    has_filter = True

    def __post_init__(self) -> None:
        self._bar: Progress | None = None
        self._has_started = False
        self._jobs: dict[int, StartedJob] = {}
        self._failures = Failures(self._jobs)
        self._download_warnings = 0

    @property
    def writes_to_stream(self) -> bool:
        """Whether this handler writes to the terminal. If it does not, Snakemake's own does."""
        flags = self.common_settings
        return not (
            flags.dryrun or flags.verbose or flags.debug_dag or flags.printshellcmds or flags.quiet
        )

    def emit(self, record: logging.LogRecord) -> None:
        from kinorb import process

        event, text = str(getattr(record, "event", "")), record.getMessage()
        if text.startswith("Complete log"):
            self._stop_bar()
            text = f"Snakemake's log: {text.partition(': ')[2]}"
        # The jobs that an interrupt ends have not failed.
        if not self.writes_to_stream or process.was_interrupted():
            return
        if event in _ROUTINE_EVENTS or text.startswith(_ROUTINE_LINES):
            return
        fields = vars(record)
        match event:
            case "run_info":
                self._start_run(fields["stats"]["total"])
            case "progress":
                self._show_progress(fields["done"], fields["total"])
            case "job_info":
                self._start_job(fields)
            case "job_finished":
                self._finish_job(fields["job_id"])
            case "job_error":
                _show(self._failures.describe_job(fields))
            case "group_error":
                _show(self._failures.describe_group(fields))
            case _:
                if text != "None":  # a record without a message
                    _show(self._failures.filter_message(text))

    def close(self) -> None:
        self._stop_bar()
        super().close()

    def _start_run(self, jobs: int) -> None:
        if self._has_started:
            return
        self._has_started = True
        _show(f"Jobs to run: {jobs}")
        if sys.stderr.isatty():
            from rich import console, progress

            columns = progress.BarColumn(), progress.MofNCompleteColumn()
            screen = console.Console(stderr=True, soft_wrap=True)  # so that paths stay whole
            self._bar = progress.Progress(*columns, progress.TimeElapsedColumn(), console=screen)
            self._bar.add_task("", total=jobs)
            self._bar.start()

    def _show_progress(self, done: int, total: int) -> None:
        lines = _PROGRESS_LINES_IN_A_PIPE
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        elif done * lines // total > (done - 1) * lines // total:
            _show(f"{done} of {total} {'job' if total == 1 else 'jobs'} done")

    def _stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()

    def _start_job(self, fields: dict[str, Any]) -> None:
        job = StartedJob(dict(fields["wildcards"]), fields["log"], Path.cwd())
        self._jobs[fields["jobid"]] = job
        self._failures.note_start(fields["jobid"])
        _show(fields["rule_msg"])

    def _finish_job(self, job_id: int) -> None:
        if job := self._jobs.pop(job_id, None):
            for log in job.logs:
                if "/logs/download" in log:
                    self._show_download_warnings(job.folder / log)

    def _show_download_warnings(self, log: Path) -> None:
        for line in read_log(log):
            has_room = self._download_warnings < _MOST_DOWNLOAD_WARNINGS
            if has_room and line.startswith("kinorb: warning"):
                self._download_warnings += 1
                _show(line)


def _show(text: str | None) -> None:
    if text:
        print(text, file=sys.stderr, flush=True)
