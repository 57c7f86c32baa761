"""Join a satellite's arcs into the files of one day."""

from kinorb.campaign.job import Job
from kinorb.campaign.layout import day_span
from kinorb.pipeline.export import daily_sp3, export_arcs
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import read_table

SUFFIXES = {"sp3": ".ep.sp3", "kin": ".kin"}


def write_daily_sp3(job: Job) -> None:
    """Write a day's SP3 and exports, empty if it has no positions, and delete other exports."""
    (path,), span_ns = job.output["plain"], day_span(job["day"])
    # Where months are jobs of their own, they stand for their orbits among the inputs.
    folders = [job.folder.with_name(arc) for arc in job.layout.arcs_of_day(job["day"])]
    tables = [read_table(folder / "orbit.parquet") for folder in folders]
    contents = {path: daily_sp3(tables, span_ns)}
    for name, suffix in SUFFIXES.items():
        if path.with_suffix(suffix) in job.output["exports"]:
            contents[path.with_suffix(suffix)] = export_arcs(tables, name, span_ns)
        else:
            path.with_suffix(suffix).unlink(missing_ok=True)
    publish(contents)
