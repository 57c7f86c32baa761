"""The low orbiter's own antenna, out of an ANTEX file."""

import re
from dataclasses import replace

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.antex import Antenna, Antex
from kinorb.geodesy.arrays import length
from kinorb.models.combinations import ionosphere_free
from kinorb.models.satellites import Satellite

_BODY_FROM_ANTEX = np.array([1, 1, -1])  # north is +X, east +Y and up -Z
_NEGLIGIBLE_OFFSET_M = 0.001


def mounted_antenna(
    satellite: Satellite, antex: Antex, time_ns: int | None = None
) -> tuple[Satellite, Antenna]:
    """The satellite's antenna, and the satellite with the phase centres that go with it.

    ANTEX counts offsets from the antenna's reference point. Phase centres that the satellite
    gives itself include them already.
    """
    antenna = _chosen(satellite, antex, time_ns)
    if satellite.antenna_reference_m:
        centres_m = satellite.antenna_reference_m + antenna.offset_m * _BODY_FROM_ANTEX
        first, second = map(tuple, centres_m.tolist())
        return replace(satellite, antenna_l1_m=first, antenna_l2_m=second), antenna
    if (offset_m := length(ionosphere_free(*antenna.offset_m))) > _NEGLIGIBLE_OFFSET_M:
        warn(
            f"the offset of {offset_m * 1e3:.0f} mm in {antex.origin.file} is not added, because "
            f"antenna_l1_m of {satellite.name} is a phase centre already. To have it added, give "
            "the antenna's reference point as antenna_reference_m in the satellite's data"
        )
    return satellite, antenna


def _chosen(satellite: Satellite, antex: Antex, time_ns: int | None) -> Antenna:
    """A file's only antenna, or the one that has a name of the satellite."""
    file, antennas = antex.origin.file, antex.antennas
    if time_ns is not None:
        antennas = _nearest_in_time(satellite, antennas, time_ns)
    own = _named_as(satellite, antennas)
    if len(antennas) == 1:
        if not own and satellite.sp3_id and re.fullmatch(r"L\d\d", antennas[0].serial):
            warn(f"{file} is the antenna of {_names(antennas)}, not of {satellite.name}")
        return antennas[0]
    if len(own) != 1:
        raise InputError(
            file,
            f"an antenna map must hold a single antenna, or one named as {satellite.name} or one "
            f"of its aliases; {len(own)} of these {len(antennas)} are: {_names(antennas)}",
        )
    return own[0]


def _named_as(satellite: Satellite, antennas: tuple[Antenna, ...]) -> list[Antenna]:
    return [one for one in antennas if any(map(satellite.answers_to, (one.type, one.serial)))]


def _nearest_in_time(
    satellite: Satellite, antennas: tuple[Antenna, ...], time_ns: int
) -> tuple[Antenna, ...]:
    """Of an antenna's dated maps only one is left: the valid one, or else the nearest."""
    own = _named_as(satellite, antennas)
    if not own and len({(one.type, one.serial) for one in antennas}) == 1:
        own = list(antennas)

    def distance(one: Antenna) -> tuple[int, int]:
        return max(one.valid_ns[0] - time_ns, time_ns - one.valid_ns[1], 0), -one.valid_ns[0]

    nearest = min(map(distance, own), default=None)
    return tuple(one for one in own if distance(one) == nearest) or antennas


def _names(antennas: tuple[Antenna, ...]) -> str:
    names = [f"{one.type} {one.serial}".strip() for one in antennas[:6]]
    return ", ".join(names) + ", ..." * (len(antennas) > 6)
