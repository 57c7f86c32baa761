"""Estimate a satellite's antenna map for a month."""

from collections.abc import Iterator

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.preprocess import screen_arc
from kinorb.campaign.jobs.solve import read_solver_inputs
from kinorb.campaign.upkeep import map_checksum_comment
from kinorb.pipeline.antenna_maps import ArcInputs, estimate_map_from_arcs
from kinorb.pipeline.files import publish


def estimate_antenna_map(job: Job) -> None:
    """Estimate the map from the month's first arcs. With too little data it is zero."""
    layout = job.layout
    satellite, method = layout.satellites[job["satellite"]], layout.methods[job["method"]]
    estimated = estimate_map_from_arcs(_arcs_with_data(job), satellite, method.solver)
    publish({job.output["map"][0]: estimated.file(map_checksum_comment(estimated.file()))})


def _arcs_with_data(job: Job) -> Iterator[ArcInputs]:
    """Read, one by one, those of the map's arcs that have tracks and GPS products."""
    for arc in job.layout.map_arcs(job["month"]):
        span_ns = job.layout.arcs[arc]
        inputs = read_solver_inputs(job, arc, screen_arc(job, arc, span_ns))
        if inputs.products and len(inputs.tracks):
            yield ArcInputs(inputs.tracks, inputs.products, inputs.attitude, span_ns)
