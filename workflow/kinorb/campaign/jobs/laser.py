"""Check a month's orbits against laser ranges."""

from typing import TypeVar

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.compare import read_checked_orbit
from kinorb.campaign.jobs.parse import read_days, read_or_note
from kinorb.campaign.work import Note, Work
from kinorb.formats.records import Ephemeris, Quaternions
from kinorb.models.attitude import InvertedAttitudeError
from kinorb.models.stations import Network
from kinorb.pipeline import roles
from kinorb.pipeline.roles import Role
from kinorb.validate.laser import LaserResiduals, laser_residuals
from kinorb.validate.ranges import Ranges, prepare_normal_points

Content = TypeVar("Content")


def prepare_ranges(job: Job) -> None:
    """Save a month's normal points with their stations' positions, for all arcs and methods."""
    layout, span_ns = job.layout, job.layout.span_of(job["month"])
    downloads = layout.laser_downloads(job["satellite"], job["month"])
    notes: list[Note] = []

    def read(role: Role[Content]) -> Content | None:
        files = [one for one in downloads if one.role == role.name and job.read_checksum(one)]
        content, more = read_or_note(role, files, span_ns)
        notes.extend(more)
        return content

    points, stations = read(roles.NORMAL_POINTS), read(roles.STATIONS)
    eccentricities, ranges = read(roles.ECCENTRICITIES), None
    optional = read(roles.POST_SEISMIC), read(roles.OCEAN_LOADING), read(roles.DATA_HANDLING)
    if stations and eccentricities:
        network = Network(stations, eccentricities, *optional)
        notes += [Note(f"not applied: {name}", *span_ns) for name in network.not_applied]
        body, rules = layout.satellites[job["satellite"]], layout.config.laser()
        ranges = (
            prepare_normal_points(points.between(*span_ns), network, body, rules)
            if points
            else None
        )
    Work(ranges, tuple(notes)).save(job.output["points"][0])


def slr(job: Job) -> None:
    """Save a month's laser residuals. The month's summary marks the outliers among them."""
    ranges = Work.load(job.input["points"][0], Ranges)
    parts = [
        _range_arc(job, points, arc)
        for arc in job.layout.months[job["month"]]
        if ranges.rows and (points := ranges.rows.between(*job.layout.arcs[arc]))
    ]
    Work(LaserResiduals.join(parts) if parts else None, ranges.notes).save(
        job.output["residuals"][0]
    )


def _range_arc(job: Job, points: Ranges, arc: str) -> LaserResiduals:
    """Return the residuals of the normal points that fall in one arc."""
    layout = job.layout
    body, rules = layout.satellites[job["satellite"]], layout.config.laser()
    orbit = read_checked_orbit(job, body.name, arc)
    orbit = orbit or Ephemeris.empty(position_m=(3,), velocity_m_s=(3,))
    attitude = read_days(job, roles.ATTITUDE, Quaternions, body.name, arc).rows
    # GNV1B names no frame, and is taken to be in that of the day's GPS products.
    frame = layout.catalogue.antenna_model(layout.arcs[arc][0]).upper()
    try:
        return laser_residuals(points, orbit, body, attitude, rules, frame)
    except InvertedAttitudeError:  # as in the solution, which fails a check for it
        return laser_residuals(points, orbit, body, None, rules, frame)
