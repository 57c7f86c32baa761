"""Check a month's orbits against laser ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from kinorb.archives.sources import Download
from kinorb.campaign.job import Job
from kinorb.campaign.jobs.compare import orbit_jobs, orbit_of
from kinorb.campaign.jobs.parse import CacheJob, loaded, parsed, read_or_note
from kinorb.campaign.work import Note, Work
from kinorb.formats.records import Ephemeris, Quaternions
from kinorb.models.attitude import InvertedAttitudeError
from kinorb.models.stations import Network
from kinorb.pipeline import roles
from kinorb.pipeline.roles import Role
from kinorb.validate.laser import LaserResiduals, laser_residuals
from kinorb.validate.ranges import Ranges, prepare

Content = TypeVar("Content")


@dataclass(frozen=True)
class PrepareRanges(CacheJob):
    month: str
    satellite: str

    RULE = "prepare_ranges"
    OUTPUTS = ("work/{month}/ranges/{satellite}.npz",)

    def downloads(self) -> Sequence[Download]:
        return self.layout.laser_downloads(self.satellite, self.month)

    def roles(self) -> Sequence[Role[object]]:
        return [roles.ROLES[one.role] for one in self.downloads()]

    def settings(self) -> object:
        body, rules = self.layout.satellites[self.satellite], self.layout.config.laser()
        span_ns = self.layout.span_of(self.month)
        return [body.ilrs_id, body.sp3_id, rules.max_station_sigma_m, span_ns]

    def run(self, made_with: str) -> None:
        """The month's points, with their stations located once for all arcs and methods."""
        layout, span_ns = self.layout, self.layout.span_of(self.month)
        notes: list[Note] = []

        def read(role: Role[Content]) -> Content | None:
            files = [one for one in self.downloads() if one.role == role.name]
            content, more = read_or_note(role, files, span_ns)
            notes.extend(more)
            return content

        points, stations = read(roles.NORMAL_POINTS), read(roles.STATIONS)
        eccentricities, ranges = read(roles.ECCENTRICITIES), None
        optional = read(roles.POST_SEISMIC), read(roles.OCEAN_LOADING), read(roles.DATA_HANDLING)
        if stations and eccentricities:
            network = Network(stations, eccentricities, *optional)
            notes += [Note(f"not applied: {name}", *span_ns) for name in network.not_applied]
            body, rules = layout.satellites[self.satellite], layout.config.laser()
            ranges = prepare(points.between(*span_ns), network, body, rules) if points else None
        Work(ranges, tuple(notes)).save(self.outputs[0], made_with)


@dataclass(frozen=True)
class RangeOrbits(Job):
    month: str
    method: str
    satellite: str

    RULE = "slr"
    OUTPUTS = ("months/{month}/ranging/{method}/{satellite}.npz",)

    def needs(self) -> Sequence[Job]:
        layout = self.layout
        jobs: list[Job] = [PrepareRanges(layout, self.month, self.satellite)]
        for arc in layout.months[self.month]:
            jobs += orbit_jobs(layout, self.method, self.satellite, arc)
            jobs += parsed(layout, roles.ATTITUDE, self.satellite, arc)
        return list(dict.fromkeys(jobs))

    def settings(self) -> object:
        layout = self.layout
        spans = [layout.arcs[arc] for arc in layout.months[self.month]]
        body, rules = vars(layout.satellites[self.satellite]), layout.config.laser()
        return [self.method, body, rules.min_elevation_deg, spans, layout.series]

    def load(self) -> Work[LaserResiduals]:
        return Work.load(self.outputs[0], LaserResiduals)

    def run(self, made_with: str) -> None:
        """Outliers are marked later, over the month: an arc has too few passes to judge them."""
        ranges = PrepareRanges(self.layout, self.month, self.satellite).load(Ranges)
        parts = [
            self._of_arc(points, arc)
            for arc in self.layout.months[self.month]
            if ranges.rows and (points := ranges.rows.between(*self.layout.arcs[arc]))
        ]
        Work(LaserResiduals.join(parts) if parts else None, ranges.notes).save(
            self.outputs[0], made_with
        )

    def _of_arc(self, points: Ranges, arc: str) -> LaserResiduals:
        layout = self.layout
        body, rules = layout.satellites[self.satellite], layout.config.laser()
        orbit = orbit_of(layout, self.method, self.satellite, arc)
        orbit = orbit or Ephemeris.empty(position_m=(3,), velocity_m_s=(3,))
        attitude = loaded(parsed(layout, roles.ATTITUDE, self.satellite, arc), Quaternions).rows
        # GNV1B names no frame, and is taken to be in that of the day's GPS products.
        frame = layout.catalogue.antenna_model(layout.arcs[arc][0]).upper()
        try:
            return laser_residuals(points, orbit, body, attitude, rules, frame)
        except InvertedAttitudeError:  # as in the solution, which fails a check for it
            return laser_residuals(points, orbit, body, None, rules, frame)
