"""Join a satellite's arcs into an SP3 file a day."""

from kinorb.campaign.job import Job
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.time import DAY_NS, parse_time
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import open_sources
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.tables import orbit_sp3


def write_daily_sp3(job: Job) -> None:
    """A day without a usable position gets an empty file."""
    arcs: dict[int, list[Ephemeris]] = {}
    method = ""
    for path in job.files["orbits"]:
        arc = Orbit.of_source(open_sources(path)[0])
        orbit, usable, method = arc.ephemeris, arc.usable, arc.made_by["method"]
        for day in set((orbit.time_ns[usable] // DAY_NS).tolist()):
            arcs.setdefault(day, []).append(orbit.take(usable & (orbit.time_ns // DAY_NS == day)))
    for day_name, path in zip(job.params["days"], job.files["out"], strict=True):
        parts = arcs.get(parse_time(day_name) // DAY_NS)
        publish({path: orbit_sp3(Ephemeris.join(parts), method) if parts else b""})
