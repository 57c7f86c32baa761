"""What a run tells its jobs, through the environment, which also reaches a cluster's nodes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

CONFIG = "KINORB_CONFIG"  # the campaign's configuration, as JSON
RUN = "KINORB_RUN"  # names this run, for which dead hosts are remembered
FORCED = "KINORB_FORCED"  # the rules that the user forced, or ALL
MONTH = "KINORB_MONTH"  # set for a Snakemake that runs one month inside a job
CORES = "KINORB_CORES"  # of one submission to a cluster
PROGRESS = "KINORB_PROGRESS"  # a folder in which long jobs say how far they are
ALL = "*"


def is_forced(rule: str) -> bool:
    return bool({rule, ALL} & set(os.environ.get(FORCED, "").split()))


@contextmanager
def progress(name: str) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a few words beside the run's progress bar, if it has one."""
    path = Path(os.environ[PROGRESS], name) if os.environ.get(PROGRESS) else None

    def show(text: str) -> None:
        if path:
            with suppress(OSError):
                path.write_text(f"{name}: {text}")

    try:
        yield show
    finally:
        if path:
            path.unlink(missing_ok=True)
