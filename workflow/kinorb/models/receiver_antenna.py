"""The choice of the low orbiter's own antenna from an ANTEX file."""

import re
from dataclasses import replace

import numpy as np

from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.antex import Antenna, Antex
from kinorb.geodesy.arrays import Vectors, length
from kinorb.geodesy.constellations import Constellation
from kinorb.models.combinations import ionosphere_free
from kinorb.models.satellites import Satellite

_ANTENNA_FROM_ANTEX = np.array([1, 1, -1])  # north is the antenna's +X, east its +Y and up its -Z
_NEGLIGIBLE_OFFSET_M = 0.001


def mount_antenna(
    satellite: Satellite, antex: Antex, time_ns: int | None = None
) -> tuple[Satellite, Antenna]:
    """Choose the satellite's antenna from an ANTEX file, and apply the antenna's offsets.

    Return the satellite with the resulting phase centres, and the antenna. ANTEX counts offsets
    from the antenna's reference point, so they are added only if the satellite has
    `antenna_reference_m`. Phase centres that the satellite gives itself include them already; the
    file's offsets are then left out, with a warning if they exceed 1 mm. `time_ns`, if given,
    decides between dated entries of the antenna.
    """
    antenna = _choose_antenna(satellite, antex, time_ns)
    system = antenna.systems[0]
    if satellite.antenna_reference_m:
        first, second = map(tuple, phase_centres_m(satellite, antenna, system).tolist())
        return replace(satellite, antenna_l1_m=first, antenna_l2_m=second), antenna
    offset_m = length(ionosphere_free(system.carriers, *antenna.offset_m[antenna.bands_of(system)]))
    if offset_m > _NEGLIGIBLE_OFFSET_M:
        warn(
            f"the offset of {offset_m * 1e3:.0f} mm in {antex.origin.file} is not added, because "
            f"antenna_l1_m of {satellite.name} is a phase centre already. To have it added, give "
            "the antenna's reference point as antenna_reference_m in the satellite's data"
        )
    return satellite, antenna


def phase_centres_m(
    satellite: Satellite, antenna: Antenna | None, system: Constellation
) -> Vectors:
    """Return the antenna's phase centres on a constellation's two bands, as rows in the body frame.

    They are the offsets in the ANTEX `antenna` from `antenna_reference_m`, where both are there.
    Otherwise the satellite's phase centres of L1 and L2 stand for the bands nearest to them.
    """
    if satellite.antenna_reference_m and antenna and system in antenna.systems:
        offsets_m = antenna.offset_m[antenna.bands_of(system)] * _ANTENNA_FROM_ANTEX
        return satellite.antenna_reference_m + offsets_m @ satellite.antenna_axes
    if satellite.antenna_l1_m is None:
        raise KinorbError(f"satellite {satellite.name} has no GNSS antenna: antenna_l1_m is needed")
    return np.array([satellite.antenna_l1_m, satellite.antenna_l2_m or satellite.antenna_l1_m])


def _choose_antenna(satellite: Satellite, antex: Antex, time_ns: int | None) -> Antenna:
    """Return the file's only antenna, or else the one that bears a name of the satellite.

    If a time is given, it decides between dated entries. Raise InputError unless exactly one
    antenna is left. An only antenna whose serial number is another low orbiter's draws a warning.
    """
    file, antennas = antex.origin.file, antex.antennas
    if time_ns is not None:
        antennas = _select_by_date(satellite, antennas, time_ns)
    named = _select_by_name(satellite, antennas)
    if len(antennas) == 1:
        if not named and satellite.sp3_id and re.fullmatch(r"L\d\d", antennas[0].serial):
            warn(f"{file} is the antenna of {_format_names(antennas)}, not of {satellite.name}")
        return antennas[0]
    if len(named) != 1:
        raise InputError(
            file,
            f"an antenna map must hold a single antenna, or one named as {satellite.name} or one "
            f"of its aliases; {len(named)} of these {len(antennas)} are: {_format_names(antennas)}",
        )
    return named[0]


def _select_by_name(satellite: Satellite, antennas: tuple[Antenna, ...]) -> list[Antenna]:
    """Return the antennas whose type or serial number is one of the satellite's names."""
    return [
        antenna
        for antenna in antennas
        if satellite.answers_to(antenna.type) or satellite.answers_to(antenna.serial)
    ]


def _select_by_date(
    satellite: Satellite, antennas: tuple[Antenna, ...], time_ns: int
) -> tuple[Antenna, ...]:
    """Return the entry of the satellite's antenna that is valid at a time, or else the nearest.

    Entries that tie are all returned. A file that describes only one antenna is taken to describe
    the satellite's. If no entry is the satellite's, all are returned unchanged.
    """
    candidates = _select_by_name(satellite, antennas)
    if not candidates and len({(antenna.type, antenna.serial) for antenna in antennas}) == 1:
        candidates = list(antennas)
    if not candidates:
        return antennas

    def rank(antenna: Antenna) -> tuple[int, int]:
        """Return a sort key: the time's distance from the validity, then the later start first."""
        since_ns, until_ns = antenna.valid_ns
        return max(since_ns - time_ns, time_ns - until_ns, 0), -since_ns

    best = min(map(rank, candidates))
    return tuple(antenna for antenna in candidates if rank(antenna) == best)


def _format_names(antennas: tuple[Antenna, ...]) -> str:
    """Return the types and serial numbers of the first six antennas, as text for a message."""
    names = [f"{antenna.type} {antenna.serial}".strip() for antenna in antennas[:6]]
    if len(antennas) > 6:
        names.append("...")
    return ", ".join(names)
