"""What the solver reads for one arc, be it for its orbit or for the antenna map."""

from dataclasses import dataclass
from typing import TypeVar

from kinorb.archives import reading
from kinorb.archives.sources import Download
from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import Parse, loaded, parsed
from kinorb.campaign.jobs.preprocess import Preprocess
from kinorb.campaign.layout import Layout
from kinorb.campaign.work import texts_of
from kinorb.formats.bias_sinex import Biases
from kinorb.formats.orbex import SatelliteAttitudes
from kinorb.formats.records import Clocks, Ephemeris, Quaternions, Rows
from kinorb.models.transmitters import Products, clocks_of
from kinorb.pipeline import roles
from kinorb.pipeline.loading import merged
from kinorb.pipeline.roles import Role
from kinorb.preprocess.tracks import Tracks

Record = TypeVar("Record", bound=Rows)
_LASER_KEYS = ("reflector_m", "reflector", "sphere_offset_m", "ilrs_id", "ilrs_name")


@dataclass(frozen=True)
class Loaded:
    tracks: Tracks
    products: Products | None  # None without orbits or clocks
    attitude: Quaternions | None
    lacking: list[str]  # which of the arc's own files could not be had
    warnings: list[str]  # of reading the others


@dataclass(frozen=True)
class SolverInputs:
    layout: Layout
    method: str
    satellite: str
    arc: str

    @property
    def tracks(self) -> Preprocess:
        return Preprocess(self.layout, self.arc[:7], self.method, self.satellite, self.arc)

    @property
    def antex(self) -> list[Download]:
        return [one for one in [self.layout.download("antex", self.arc[:10])] if one]

    def _days(self, role: Role[Rows]) -> list[Parse]:
        if role is roles.ATTITUDE:
            return parsed(self.layout, role, self.satellite, self.arc)
        used = role.name in self.layout.series_roles(self.method)
        return parsed(self.layout, role, "", self.arc) if used else []

    def needs(self) -> list[Job]:
        daily = (roles.ORBITS, roles.CLOCKS, roles.BIASES, roles.GPS_ATTITUDE, roles.ATTITUDE)
        return [self.tracks, *(job for role in daily for job in self._days(role))]

    def settings(self) -> object:
        body = vars(self.layout.satellites[self.satellite])
        own = {key: value for key, value in body.items() if key not in _LASER_KEYS}
        return [self.layout.methods[self.method].values(), self.method, self.layout.series, own]

    def load(self) -> Loaded:
        tracks = self.tracks.load(Tracks)
        notes = list(tracks.notes)

        def rows(role: Role[Record], kind: type[Record]) -> Record | None:
            work = loaded(self._days(role), kind)
            notes.extend(work.notes)
            return work.rows

        orbits, clocks = rows(roles.ORBITS, Ephemeris), rows(roles.CLOCKS, Clocks)
        if orbits and not self.layout.catalogue.has("clocks"):
            clocks = clocks_of(orbits)
        lacking = texts_of(notes, self.layout.arcs[self.arc])
        optional = rows(roles.BIASES, Biases), rows(roles.GPS_ATTITUDE, SatelliteAttitudes)
        attitude, products = rows(roles.ATTITUDE, Quaternions), None
        if orbits and clocks:
            antex = merged(roles.ANTEX, reading.read(self.antex[0].path, roles.ANTEX, None))
            products = Products(orbits, clocks, antex, *optional)
        warnings = texts_of(notes, self.layout.arcs[self.arc], lacking=False)
        own = tracks.rows or Tracks.empty()
        return Loaded(own, products, attitude, lacking, warnings)
