"""Write the report."""

from kinorb.campaign.job import Job
from kinorb.pipeline.files import publish
from kinorb.report.page import report_files


def write_report(job: Job) -> None:
    publish(report_files(job.path("out").parent))
