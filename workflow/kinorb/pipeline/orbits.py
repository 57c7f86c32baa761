"""The opening of an orbit that is given as a table, its file or folder, or in another format."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import Ephemeris, Origin
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import Flags
from kinorb.models.satellites import UNDESCRIBED, Satellite
from kinorb.pipeline import roles
from kinorb.pipeline.files import File, Files, as_paths
from kinorb.pipeline.loading import open_sources
from kinorb.pipeline.tables import as_ephemeris, detect_orbit_kind, is_antenna_orbit
from kinorb.settings import kind_of_method
from kinorb.validate.orbits import select_satellite


@dataclass(frozen=True)
class Orbit:
    """One satellite's positions, which of them are usable, and how they were made."""

    ephemeris: Ephemeris
    usable: Flags
    made_by: Metadata = field(default_factory=dict)  # its table's metadata, if kinorb solved it
    table: Table | None = None
    kind: str = ""  # kinematic or reduced-dynamic; empty if kinorb did not solve it

    @classmethod
    def from_table(cls, table: Table, origin: Origin) -> "Orbit":
        """Return the orbit in one of kinorb's orbit tables; `origin` names its file."""
        kind = kind_of_method(table.metadata["method"]) if "method" in table.metadata else ""
        return cls(*as_ephemeris(table, origin), table.metadata, table, kind)

    @classmethod
    def of_source(cls, source: Source) -> "Orbit":
        """Read the orbit from the content of an orbit.parquet file."""
        return cls.from_table(roles.TABLE.read(source), Origin(source.name, source.sha256))

    @property
    def usable_part(self) -> Ephemeris:
        """The ephemeris of the usable epochs alone."""
        return self.ephemeris.take(self.usable)


def open_orbit(orbit: File | Table, sp3_id: str = "") -> Orbit:
    """Open an orbit table, its file or folder, or an SP3, GNV1B or EOF file.

    `sp3_id` picks one of an SP3 file's satellites. An orbit without a usable position raises
    InputError, and that of an undescribed satellite's antenna draws a warning.
    """
    if isinstance(orbit, Table):
        return _check_orbit(Orbit.from_table(orbit, Origin("the orbit table")))
    path = orbit_file(orbit)
    sources = open_sources(path)
    if len(sources) != 1:
        raise InputError(path, f"the archive holds {len(sources)} files, not one orbit")
    if roles.TABLE.fits(sources[0]):
        return _check_orbit(Orbit.of_source(sources[0]))
    ephemeris = select_satellite(Ephemeris.merge([roles.REFERENCE.read(sources[0])]), sp3_id)
    usable = np.ones(len(ephemeris), dtype=bool)
    kind = detect_orbit_kind(sources[0].data)
    made_by = {"satellite": UNDESCRIBED} if is_antenna_orbit(sources[0].data) else {}
    return _check_orbit(Orbit(ephemeris, usable, made_by, kind=kind))


def open_reference(files: Files, satellite: Satellite | None) -> Ephemeris:
    """Read the files of a reference orbit, and merge them into one ephemeris.

    Of an orbit table only the usable epochs are taken, and of a tarball only the satellite's own
    members.
    """
    parts = []
    for path in map(orbit_file, as_paths(files)):
        sources = open_sources(path, satellite, roles.REFERENCE)
        if len(sources) == 1 and roles.TABLE.fits(sources[0]):
            parts.append(_check_orbit(Orbit.of_source(sources[0])).usable_part)
        else:
            parts.append(Ephemeris.merge(roles.REFERENCE.parse(str(path), sources)))
    if not parts:
        raise KinorbError("no reference orbit was given")
    return Ephemeris.merge(parts)


def orbit_file(file: File) -> Path:
    """Return the path of orbit.parquet if `file` is a folder, and otherwise that of `file`."""
    return Path(file) / "orbit.parquet" if Path(file).is_dir() else Path(file)


def _check_orbit(orbit: Orbit) -> Orbit:
    """Return the orbit, but refuse one without a usable position, and warn of an antenna's."""
    if not orbit.usable.any():
        raise InputError(orbit.ephemeris.files, "the orbit has no usable position")
    if orbit.made_by.get("satellite") == UNDESCRIBED:
        warn(
            f"{orbit.ephemeris.files} is the orbit of an antenna, so the result holds the "
            "antenna's offset from the centre of mass. To remove it, solve with --satellite"
        )
    return orbit
