"""Gather the months into the campaign's tables."""

from kinorb.campaign.job import Job
from kinorb.campaign.set_aside import set_leftovers_aside
from kinorb.errors import KinorbError
from kinorb.formats.antex import write_antex
from kinorb.formats.records import SIMULATED
from kinorb.pipeline import roles
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load


def summarize(job: Job) -> None:
    """Write the campaign's tables from the months'. Fail if no arc could be solved."""
    from kinorb.report.gather import gather_arcs, gather_into

    folders = [path.parent for path in job.input["months"]]
    arcs = gather_arcs(folders)
    set_leftovers_aside(job.layout)
    if not (arcs["status"] == "ok").any():
        raise KinorbError(
            "\n  ".join(["no arc of the campaign could be solved:", *arcs["reason"].unique()[:5]])
            + "\nFor files that were not found: `kinorb refresh --lacking` asks again, and "
            "`kinorb check-sources` tells what else to do, such as to take another `series`."
        )
    gather_into(folders, job.folder, made_with=job.made_with)


def join_antenna_maps(job: Job) -> None:
    """Write one ANTEX file with a satellite's maps of all months."""
    # Where months are jobs of their own, they stand for their maps among the inputs.
    files = [job.folder / f"antenna_maps/{month}.atx" for month in job.layout.months]
    maps = [load(roles.ANTENNA_MAP, path) for path in files]
    comments = ["The maps of the folder antenna_maps, whose headers say more."]
    if any(one.origin.simulated for one in maps):
        comments.append(SIMULATED)
    antennas = [antenna for one in maps for antenna in one.antennas]
    publish({job.output["map"][0]: write_antex(antennas, model="KINORB", comments=comments)})
