"""The navigation constellations that kinorb uses, each described as data.

A transmitter is known by one number, `prn`: its number in RINEX, plus 100 for GLONASS or 200 for
Galileo. Its name is that of RINEX and SP3, such as "E05".
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Integers, Labels, Scalars
from kinorb.geodesy.constants import L1_HZ, L2_HZ, SPEED_OF_LIGHT_M_S

_PRNS_PER_SYSTEM = 100


@dataclass(frozen=True)
class Carriers:
    """The two carrier frequencies of one constellation, or those of each observation."""

    first_hz: Scalars | float
    second_hz: Scalars | float

    @property
    def wide_lane_m(self) -> Scalars | float:
        return SPEED_OF_LIGHT_M_S / (self.first_hz - self.second_hz)

    @property
    def narrow_lane_m(self) -> Scalars | float:
        return SPEED_OF_LIGHT_M_S / (self.first_hz + self.second_hz)


@dataclass(frozen=True)
class Constellation:
    """A navigation system: its two frequency bands, its signals, and its orbits."""

    letter: str  # as in RINEX
    name: str
    index: int  # in CONSTELLATIONS, and the hundreds of its satellites' `prn`
    bands: tuple[str, str]  # their numbers in RINEX
    band_names: tuple[str, str]
    hertz: tuple[float, float]  # of channel 0, where the satellites have channels
    # RINEX 3's tracking modes of each band, in order of preference; at most eight.
    modes: tuple[str, str]
    civil_modes: str  # their codes have a bias against those that precise clocks refer to
    version_2_types: Mapping[str, str]  # the RINEX 3 name of each observation type of RINEX 2
    revolution_s: float
    orbit_error: float = 1.0  # of its final orbits, as a multiple of that of the GPS orbits
    # The share by which each channel raises both frequencies; 0 if all satellites share them.
    channel_step: float = 0.0

    @property
    def carriers(self) -> Carriers:
        return Carriers(*self.hertz)

    @property
    def first_prn(self) -> int:
        """The number that is added to a satellite's number in RINEX to give its `prn`."""
        return self.index * _PRNS_PER_SYSTEM

    @property
    def antex_frequencies(self) -> tuple[str, ...]:
        """The names of the two bands in ANTEX, such as ("E01", "E05")."""
        return tuple(f"{self.letter}0{band}" for band in self.bands)


# The carriers are those of IS-GPS-200, of the GLONASS ICD 5.1 and of the Galileo OS SIS ICD. The
# orbits repeat after 2, 17 and 17 revolutions in 1, 8 and 10 sidereal days.
GPS = Constellation(
    letter="G",
    name="GPS",
    index=0,
    bands=("1", "2"),
    band_names=("L1", "L2"),
    hertz=(L1_HZ, L2_HZ),
    modes=("WPYCLXS", "WPYDLXSC"),
    civil_modes="CLXS",
    version_2_types={
        **{"P1": "C1W", "C1": "C1C", "L1": "L1W", "LA": "L1C"},
        **{"P2": "C2W", "C2": "C2X", "L2": "L2W"},
    },
    revolution_s=43_082.0,
)
GLONASS = Constellation(
    letter="R",
    name="GLONASS",
    index=1,
    bands=("1", "2"),
    band_names=("L1", "L2"),
    hertz=(1602.0e6, 1246.0e6),
    modes=("PC", "PC"),
    civil_modes="C",
    version_2_types={
        **{"P1": "C1P", "C1": "C1C", "L1": "L1P", "LA": "L1C"},
        **{"P2": "C2P", "C2": "C2C", "L2": "L2P"},
    },
    revolution_s=40_548.0,
    orbit_error=1.2,  # 3 cm against 2.5 cm, in the IGS's table of products
    channel_step=562.5e3 / 1602.0e6,
)
GALILEO = Constellation(
    letter="E",
    name="Galileo",
    index=2,
    bands=("1", "5"),  # E1 and E5a, to which the IGS's clocks refer
    band_names=("E1", "E5a"),
    hertz=(1575.42e6, 1176.45e6),
    modes=("CXBZA", "QXI"),
    civil_modes="",
    version_2_types={"C1": "C1C", "L1": "L1C", "C5": "C5Q", "L5": "L5Q"},
    revolution_s=50_685.0,
)
CONSTELLATIONS = (GPS, GLONASS, GALILEO)
BY_LETTER = {system.letter: system for system in CONSTELLATIONS}
LETTERS = "".join(BY_LETTER)
TRANSMITTER_NAMES = np.array(
    [f"{letter}{n:02d}" for letter in LETTERS for n in range(_PRNS_PER_SYSTEM)]
)


def system_index(prn: Integers) -> Integers:
    """Return for each transmitter the index of its constellation in CONSTELLATIONS."""
    return prn // _PRNS_PER_SYSTEM


def systems_of(prn: Integers) -> list[Constellation]:
    """Return the constellations that these transmitters belong to, each once."""
    return [CONSTELLATIONS[index] for index in np.flatnonzero(np.bincount(system_index(prn)))]


def system_values(name: str, prn: Integers) -> Scalars:
    """Return for each transmitter the field `name` of its constellation, such as "revolution_s"."""
    return np.array([getattr(system, name) for system in CONSTELLATIONS])[system_index(prn)]


def carriers_of(prn: Integers) -> Carriers:
    """Return the carriers of each transmitter's constellation.

    All GLONASS channels have their frequencies in the ratio of 9 to 7, so channel 0 gives exact
    combinations of values in metres. Its wavelengths are within 0.3 % of the others'.
    """
    systems = systems_of(prn)
    if len(systems) == 1:
        return systems[0].carriers
    return Carriers(*system_values("hertz", prn).T)


def transmitter_names(prn: Integers) -> Labels:
    """Return each transmitter's name, such as "E05" for the `prn` 205."""
    return TRANSMITTER_NAMES[prn]


def transmitter_name(prn: int | np.integer) -> str:
    """Return one transmitter's name, such as "E05" for the `prn` 205."""
    return str(TRANSMITTER_NAMES[prn])


def prn_from_names(names: Labels) -> Integers:
    """Return the `prn` for each name such as "E05", or -1 if it is of no constellation here."""
    letter, tens, units = names.astype("U3").view(np.int32).reshape(-1, 3).T.astype(np.int64)
    tens, units = tens - ord("0"), units - ord("0")
    is_number = (tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9)
    prn = np.full(len(names), -1)
    for system in CONSTELLATIONS:
        prn = np.where(is_number & (letter == ord(system.letter)), system.first_prn, prn)
    return np.where(prn < 0, -1, prn + 10 * tens + units)


def name_systems(systems: Iterable[Constellation], conjunction: str = "and") -> str:
    """Return the constellations' names as a phrase, such as "GPS, GLONASS and Galileo"."""
    *others, last = [system.name for system in systems] or ["GNSS"]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


ANY_SYSTEM = name_systems(CONSTELLATIONS, "or")  # for messages
