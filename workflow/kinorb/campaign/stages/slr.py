"""Check an orbit against laser ranges."""

from dataclasses import fields

from kinorb.campaign.job import Job, save
from kinorb.formats.normal_points import NormalPoints
from kinorb.formats.records import Quaternions
from kinorb.models.stations import Network
from kinorb.pipeline.orbits import Orbit
from kinorb.settings import Laser
from kinorb.validate.laser import laser_residuals
from kinorb.validate.ranges import Ranges, prepare


def prepare_ranges(job: Job) -> None:
    """One month's points, with their stations located once for all arcs and methods."""
    points, prepared = job.read_or_note("normal_points"), None
    network = Network(*(job.read_or_note(role.name) for role in fields(Network)))
    if points and network.stations and network.eccentricities:
        within: NormalPoints = points.between(*job.span_ns)
        prepared = prepare(within, network, job.satellite, Laser(**job.params["laser"]))
    job.notes += [{"text": f"not applied: {name}"} for name in network.not_applied]
    save(job.path("out"), prepared, job.notes)


def range_arc(job: Job) -> None:
    """Outliers are marked later, over the month: an arc has too few passes to judge them."""
    ranges, residuals = job.rows("ranges", Ranges), None
    if ranges:
        orbit = Orbit.of_source(job.source("orbit"))
        arguments = job.satellite, job.rows("attitude", Quaternions), Laser(**job.params["laser"])
        residuals = laser_residuals(ranges.between(*job.span_ns), orbit.usable_part, *arguments)
    save(job.path("out"), residuals, [])
