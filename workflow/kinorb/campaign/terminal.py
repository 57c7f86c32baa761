"""A calm terminal: a progress bar, or a few lines in a pipe, and every warning and failure.

Snakemake's `--quiet` hides failed jobs too and thins its log file, and a logger plugin must be
named on the command line. So this filters what reaches the screen; the log keeps everything.
"""

import atexit
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake.logging import logger
from snakemake.workflow import Workflow

from kinorb import process
from kinorb.campaign import environment
from kinorb.campaign.jobs.download import DownloadMonth
from kinorb.campaign.layout import Layout

_LINES_IN_A_PIPE = 5


class _Activity:
    """What the long jobs say of themselves, read whenever the bar is drawn."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __str__(self) -> str:
        with suppress(OSError):
            return "; ".join(path.read_text() for path in sorted(self.folder.iterdir())[:2])
        return ""


class Terminal:
    def __init__(self, workflow: Workflow, month: str) -> None:
        """Whoever asks for more or less than usual gets Snakemake's own output."""
        self._workflow, self._month = workflow, month
        self._stack, self._console = ExitStack(), Console(stderr=True, highlight=False)
        self._show: Callable[[int, int], None] = lambda done, total: None
        self._download_logs: dict[int, str] = {}
        self._screen: logging.Handler | None = None
        asked = workflow.output_settings
        if workflow.is_main_process and not (asked.verbose or asked.printshellcmds or asked.quiet):
            for handler in logger.handlers:
                if handler.name == "DefaultStreamHandler":
                    self._screen = handler
                    handler.addFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether Snakemake is to print a record itself."""
        if self._workflow.execution_settings is None or self._workflow.dryrun or not self._screen:
            return True
        if process.was_interrupted():  # the jobs that this ends have not failed
            return False
        event, values = str(getattr(record, "event", "")), vars(record)
        if record.levelno >= logging.WARNING:
            self.say(self._screen.format(record))
        elif event == "progress":
            self._show(values["done"], values["total"])
        elif event == "job_info" and values["rule_name"] == DownloadMonth.RULE:
            self._download_logs[values["jobid"]] = values["log"][0]
        elif event == "job_finished" and values["job_id"] in self._download_logs:
            self._pass_on_warnings(Path(self._download_logs.pop(values["job_id"])))
        elif record.msg == NOTHING_TO_BE_DONE_MSG:
            self.say("Nothing to be done.")
        return False

    def say(self, text: str) -> None:
        self._console.print(text, markup=False, emoji=False, soft_wrap=True)

    def start(self, layout: Layout, jobs: int) -> None:
        if self._month:
            show = self._stack.enter_context(environment.progress(self._month))
            self._show = lambda done, total: show(f"{done} of {total} jobs")
        elif self._screen:
            arcs = f"{len(layout.arcs)} arcs of {', '.join(layout.satellites)}"
            self.say(f"{layout.config.campaign}: {arcs}; jobs to run: {jobs}")
            self._show = self._bar(layout, jobs) if sys.stderr.isatty() else self._lines

    def stop(self) -> None:
        self._stack.close()

    def _bar(self, layout: Layout, jobs: int) -> Callable[[int, int], None]:
        folder = Path(tempfile.mkdtemp(prefix="progress-", dir=".snakemake"))
        os.environ[environment.PROGRESS] = str(folder)
        self._stack.callback(shutil.rmtree, folder, ignore_errors=True)
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        bar = Progress(
            *columns,
            TextColumn("{task.fields[activity]}", markup=False),
            console=self._console,
            refresh_per_second=4,
        )
        task = self._stack.enter_context(bar).add_task("", total=jobs, activity=_Activity(folder))
        atexit.register(self.stop)  # whatever happens, the cursor comes back
        return lambda done, total: bar.update(task, completed=done, total=total)

    def _lines(self, done: int, total: int) -> None:
        if done * _LINES_IN_A_PIPE // total > (done - 1) * _LINES_IN_A_PIPE // total:
            self.say(f"{done} of {total} jobs done")

    def _pass_on_warnings(self, log: Path) -> None:
        for line in log.read_text(errors="replace").splitlines():
            if line.startswith("kinorb: warning"):
                self.say(line)
