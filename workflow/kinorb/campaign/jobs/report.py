"""Draw the figures and write the pages, from the tables alone."""

from kinorb.campaign.job import Job
from kinorb.pipeline.files import publish


def write_report(job: Job) -> None:
    """Write the page and figures of one month, or the overview of several."""
    from kinorb.report.page import overview_files, report_files

    tables, workers = job.input["tables"][0].parent, int(job["threads"])
    if "month" in job.values or len(job.layout.months) == 1:
        publish(report_files(tables, job.folder, workers=workers))
    else:
        publish(overview_files(tables, workers=workers))
