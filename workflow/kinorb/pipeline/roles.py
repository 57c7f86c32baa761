"""The roles that an input file can have, and the reader of each format that can fill a role."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from kinorb.errors import InputError
from kinorb.formats import (
    antex,
    bias_sinex,
    dcb,
    icgem,
    level1b,
    orbex,
    parquet,
    rinex_clock,
    rinex_obs,
    sp3,
)
from kinorb.formats.kinds import Kind, describe_format, detect_kind
from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.records import Rows
from kinorb.formats.source import Source
from kinorb.formats.time_order import drop_wrong_times

if TYPE_CHECKING:
    from kinorb.formats.normal_points import NormalPoints
    from kinorb.formats.sinex import Catalogue, Eccentricity, HandlingRule, SeismicTerm, Solution
    from kinorb.geodesy.arrays import Scalars

Content_co = TypeVar("Content_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Role(Generic[Content_co]):
    """A purpose that files are given for, such as "clocks", with a reader for each format."""

    name: str  # as in flags and under `sources`
    readers: Mapping[Kind, Callable[[Source], Content_co]]

    @property
    def label(self) -> str:
        """The role's name as messages spell it, with spaces for underscores."""
        return self.name.replace("_", " ")

    @property
    def products(self) -> list[str]:
        """The names of the Level-1B products that can fill the role."""
        return [kind.name for kind in self.readers if kind.name in LAYOUTS]

    def fits(self, source: Source) -> bool:
        """Return whether the source is in one of the formats that this role reads."""
        return detect_kind(source) in self.readers

    def read(self, source: Source) -> Content_co:
        """Parse a source with the reader of its format, and drop records with wrong time tags.

        A source in any other format raises InputError.
        """
        kind = detect_kind(source)
        if kind not in self.readers:
            expected = " or ".join(readable.label for readable in self.readers)
            raise source.error(f"expected {expected}, but this is {describe_format(source)}", 1)
        content = self.readers[kind](source)
        return drop_wrong_times(content) if isinstance(content, Rows) else content

    def parse(self, name: str, sources: list[Source]) -> list[Content_co]:
        """Read the sources of the file `name`, and return a record for each that fits the role.

        A single file must fit. Of an archive's members, at least one must fit and the rest are
        skipped. `sources` are the file's unpacked contents, and `name` serves only in the error
        message.
        """
        fitting = sources if len(sources) == 1 else list(filter(self.fits, sources))
        if not fitting:
            raise InputError(name, f"the archive holds no {self.label}")
        return [self.read(source) for source in fitting]


def _lazy_reader(module: str, function: str) -> Callable[[Source], Any]:
    """Return a reader that imports `function` from kinorb.formats.`module` only when called.

    Most solutions do without these readers, and importing them all costs 2 % of a day's time.
    """

    def read(source: Source) -> object:
        """Import the format's reader, and parse the source with it."""
        return getattr(import_module(f"kinorb.formats.{module}"), function)(source)

    return read


OBSERVATIONS = Role(
    "observations",
    {Kind.RINEX_OBSERVATIONS: rinex_obs.read_observations, Kind.GPS1B: level1b.read_gps1b},
)
ATTITUDE = Role(
    "attitude",
    {
        Kind.SCA1B: level1b.read_sca1b,
        Kind.ORBEX: orbex.read_own_attitude,
        Kind.QUATERNIONS: _lazy_reader("quaternion_table", "read_quaternion_table"),
    },
)
TWIN_RANGES = Role(
    "twin_ranges", {Kind.KBR1B: level1b.read_twin_ranges, Kind.LRI1B: level1b.read_twin_ranges}
)
OFFSETS = Role("offsets", {Kind.VGN1B: level1b.read_offsets, Kind.VSL1B: level1b.read_offsets})
ANTENNA_MAP = Role("antenna_map", {Kind.ANTEX: antex.read_receiver_antex})
REFERENCE = Role(
    "reference",
    {
        Kind.SP3: sp3.read_sp3,
        Kind.GNV1B: level1b.read_gnv1b,
        Kind.EOF: _lazy_reader("earth_explorer", "read_eof_orbit"),
    },
)
TABLE = Role("table", {Kind.PARQUET: parquet.read_parquet})

ORBITS = Role("orbits", {Kind.SP3: sp3.read_sp3})
CLOCKS = Role("clocks", {Kind.RINEX_CLOCKS: rinex_clock.read_clocks})
ANTEX = Role("antex", {Kind.ANTEX: antex.read_antex})
BIASES = Role("biases", {Kind.BIAS_SINEX: bias_sinex.read_bias_sinex, Kind.DCB: dcb.read_dcb})
GPS_ATTITUDE = Role("gps_attitude", {Kind.ORBEX: orbex.read_gps_attitude})
GRAVITY = Role("gravity", {Kind.ICGEM: icgem.read_icgem})

NORMAL_POINTS: "Role[NormalPoints]" = Role(
    "normal_points",
    {Kind.CRD: _lazy_reader("crd", "read_crd"), Kind.CSTG: _lazy_reader("cstg", "read_cstg")},
)
STATIONS: "Role[Catalogue[Solution]]" = Role(
    "stations", {Kind.SINEX: _lazy_reader("sinex", "read_solutions")}
)
ECCENTRICITIES: "Role[Catalogue[Eccentricity]]" = Role(
    "eccentricities", {Kind.SINEX: _lazy_reader("sinex", "read_eccentricities")}
)
POST_SEISMIC: "Role[Catalogue[SeismicTerm]]" = Role(
    "post_seismic",
    {
        Kind.SINEX: _lazy_reader("sinex", "read_post_seismic"),
        Kind.POST_SEISMIC: _lazy_reader("sinex", "read_post_seismic_table"),
    },
)
DATA_HANDLING: "Role[Catalogue[HandlingRule]]" = Role(
    "data_handling", {Kind.SINEX: _lazy_reader("sinex", "read_data_handling")}
)
OCEAN_LOADING: "Role[Catalogue[Scalars]]" = Role(
    "ocean_loading", {Kind.BLQ: _lazy_reader("blq", "read_blq")}
)

# Every role above, by its name.
ROLES: dict[str, Role[object]] = {
    role.name: role for role in list(globals().values()) if isinstance(role, Role)
}
