"""Fetch a campaign's files, and write their checksum files."""

from collections.abc import Sequence

from kinorb.archives.obtain import obtain
from kinorb.archives.sources import SERIES_ROLES, Download
from kinorb.campaign.checksums import require_needed_files, write_checksums
from kinorb.campaign.job import Job
from kinorb.campaign.simulation import simulate_if_needed
from kinorb.pipeline.files import publish


def download_series(job: Job) -> None:
    """Fetch the ANTEX, GPS orbits and clocks, and fail if too many of a month's are missing."""
    layout = job.layout
    for month in layout.months:
        series = [one for one in layout.downloads_of(month) if one.role in SERIES_ROLES]
        connections = layout.config.download.connections
        obtain(series, layout.network, connections=connections, run_id=job.run_id)


def download(job: Job) -> None:
    """Fetch one file. If it cannot be had, its checksum file says so, and nothing is held up."""
    _fetch(job, [job.layout.downloads_by_name[job["file"]]], connections=1, whole_month=False)


def download_month(job: Job) -> None:
    """Do the work of `download_series` and `download` for all of a month's files."""
    layout = job.layout
    # The marks come first, so that a later run as one graph finds no checksum file without them.
    publish({mark: b"" for mark in layout.series_marks if not mark.exists()})
    connections = layout.config.download.connections
    _fetch(job, layout.downloads_of(job["month"]), connections=connections, whole_month=True)


def check_downloads(job: Job) -> None:
    """Fail if the hosts of a needed file did not answer."""
    require_needed_files(job.layout)


def _fetch(job: Job, wanted: Sequence[Download], *, connections: int, whole_month: bool) -> None:
    """Simulate or fetch these files, and write their checksum files.

    With `whole_month`, fail if too many of their orbits or clocks are missing.
    """
    layout = job.layout
    if layout.config.simulate:
        for one in wanted:
            simulate_if_needed(layout, one)
    obtain(
        wanted,
        layout.network,
        connections=connections,
        run_id=job.run_id,
        verify=True,
        whole_month=whole_month,
        anew=job["anew"] == "True",
    )
    write_checksums(layout, wanted)
