"""GRACE's and GRACE-FO's Level-1B products as observations, orbits, attitude and ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.level1b_header import read_header
from kinorb.formats.level1b_layouts import GPS_RANGES, Records, record_times
from kinorb.formats.level1b_records import read_records, require_undamaged
from kinorb.formats.quaternions import Convention, build_attitude
from kinorb.formats.records import (
    CA_MODE,
    Ephemeris,
    Observations,
    Offsets,
    Quaternions,
    Rows,
    signal_pair,
)
from kinorb.formats.signal_choice import Passes, code_gives_way, phase_gives_way
from kinorb.formats.skipped import OTHER_ANTENNA
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import Flags, Scalars, Times, length
from kinorb.geodesy.time import parse_time, sampling_ns

_SNR_STEPS = [0, 1, 3, 5, 10, 50, 100, 500]  # V/V, above which the digit is 2, 3, ... 9
# The handbook's rule for KBR1B, in 0.1 dB-Hz. Until May 2003 a sound link could report 340.
_LEAST_KBR_SNR, _STUCK_KBR_SNR, _STUCK_UNTIL = 450, 340, "2003-06-01"
_SAME_RANGE_M = 0.001


@dataclass(frozen=True, kw_only=True)
class TwinRanges(Rows):
    """Biased distances between the twin satellites' centres of mass, each at one instant."""

    range_m: Scalars
    new_bias: Flags  # the file flags a phase break before this row
    file_start_ns: Times  # the bias may also change from one file to the next, without a flag
    sound: Flags  # the signal is strong enough for the range to be used
    laser: Flags  # LRI1B, or else KBR1B

    def conflicts(self, other: Self, same_file: Flags) -> Flags:
        """Flag the rows whose range differs from that in `other` by over 1 mm.

        Each file has its own bias, so between two files only a difference that changes at every
        step counts.
        """
        apart_m = self.range_m - other.range_m
        changed = np.abs(np.diff(apart_m, prepend=np.nan)) > _SAME_RANGE_M
        return np.where(same_file, np.abs(apart_m) > _SAME_RANGE_M, changed & np.roll(changed, -1))

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Merge files as `Rows.merge` does, but raise an error if they mix K-band and laser."""
        if len({bool(part.laser[0]) for part in parts if len(part)}) > 1:
            cause = "K-band and laser ranges have different biases; give one kind at a time"
            raise InputError(cls.join(parts).files, cause)
        return super().merge(parts)


def _read_floats(source: Source, records: Records, name: str) -> Scalars:
    """Return the records' field `name` as floats; a NaN or an absurdly large value is an error.

    `source` only names the file in that error.
    """
    values = records[name].astype(np.float64)
    with np.errstate(invalid="ignore"):
        sane = np.abs(values).reshape(len(values), -1).max(axis=1) < 1e12
    require_undamaged(source, sane, f"its {name} is impossible")
    return values


def read_gps1b(source: Source) -> Observations:
    """Read the GPS codes and phases of the navigation antenna from a GPS1B file.

    On L1, each pass takes the P or the C/A signal by how unbroken each is (see signal_choice). A
    value of zero becomes NaN.
    """
    records, origin = read_records(source)
    chosen = _select_navigation_antenna(source, records)
    other_ns = record_times(records)[~chosen]
    records = records[chosen]
    require_undamaged(
        source, (records["prn"] > 0) & (records["prn"] < 100), "its PRN is impossible"
    )
    value = {}
    for name in GPS_RANGES:
        values = _read_floats(source, records, name)
        value[name] = np.where(values == 0, np.nan, values)
    snr = np.minimum(records["snr1"], records["snr2"])
    has_snr = (records["products"] >> 7) & 3 == 3  # bits 7 and 8: the SNRs of L1 and L2
    time_ns = record_times(records) + records["microsecond"].astype(np.int64) * 1000
    lost_lock = records["flags"] & 0x0F != 0
    passes = Passes(records["prn"].astype(np.int64), time_ns)
    of_p1, of_ca = (passes.code_steadiness(value[name]) for name in ("p1", "ca"))
    civil_code = np.isnan(value["p1"]) | (code_gives_way(of_p1, of_ca) & np.isfinite(value["ca"]))
    of_p1, of_ca = (passes.phase_steadiness(value[n], lost_lock) for n in ("phase1", "phase_ca"))
    civil_phase = phase_gives_way(of_p1, of_ca) & np.isfinite(value["phase_ca"])
    civil_phase |= np.isnan(value["phase1"])
    has_ca = ~civil_phase & ~phase_gives_way(of_ca, of_p1)
    return Observations(
        time_ns=time_ns,
        prn=records["prn"].astype(np.int64),
        code1_m=np.where(civil_code, value["ca"], value["p1"]),
        code2_m=value["p2"],
        phase1_m=np.where(civil_phase, value["phase_ca"], value["phase1"]),
        phase2_m=value["phase2"],
        phase_ca_m=np.where(has_ca, value["phase_ca"], np.nan),
        strength=((np.searchsorted(_SNR_STEPS, snr) + 1) * has_snr).astype(np.uint8),
        lost_lock=lost_lock,
        civil_code=civil_code & np.isfinite(value["ca"]),
        signals=signal_pair(civil_phase * CA_MODE, 0),
        code_signals=signal_pair(civil_code * CA_MODE, 0),
        file_start_ns=np.full(len(time_ns), time_ns.min()),
        origins=(origin,),
    ).note_skipped(OTHER_ANTENNA, other_ns)


def _select_navigation_antenna(source: Source, records: Records) -> Flags:
    """Flag the navigation antenna's records, or else, with a warning, the commonest antenna's.

    The navigation antenna is number 0 in real files and 1 in GRACE's handbook.
    """
    antenna = records["antenna"].view("u1")
    counts = np.bincount(antenna)
    if counts[:2].any():
        return np.equal(antenna, counts[:2].argmax())
    warn(
        f"{source.name} holds no data of the navigation antenna, so that of antenna "
        f"{counts.argmax()} is taken; give that antenna's offsets as satellite data"
    )
    return np.equal(antenna, counts.argmax())


def read_gnv1b(source: Source) -> Ephemeris:
    """Read the Earth-fixed positions and velocities of a GNV1B file."""
    records, origin = read_records(source)
    if (records["frame"] != b"E").any():
        raise source.error("the orbit is inertial; an Earth-fixed one is needed")
    time_ns = record_times(records)
    count = len(records)
    position_m = _read_floats(source, records, "position")
    position_m[length(position_m) == 0] = np.nan
    return Ephemeris(
        time_ns=time_ns,
        satellite=np.full(count, "L00"),
        position_m=position_m,
        velocity_m_s=_read_floats(source, records, "velocity"),
        clock_s=np.full(count, np.nan),
        manoeuvre=np.zeros(count, dtype=bool),
        step_ns=np.full(count, sampling_ns(time_ns)),
        origins=(origin,),
    )


def read_sca1b(source: Source) -> Quaternions:
    """Read the star cameras' attitude quaternions from an SCA1B file."""
    records, origin = read_records(source)
    quaternion = _read_floats(source, records, "quaternion")
    return build_attitude(record_times(records), quaternion, Convention(), origin)


def read_offsets(source: Source) -> Offsets:
    """Read the body-frame offsets of the GPS antenna (VGN1B) or of the laser reflector (VSL1B)."""
    records, origin = read_records(source)
    length_m = _read_floats(source, records, "length")
    offset_m = length_m[:, None] * _read_floats(source, records, "direction")
    if read_header(source).product == "VSL1B":
        rows = np.arange(len(records))
        point = np.full(len(records), "reflector")
    else:
        # Bits 0 and 1 of the flags say whether a record holds for L1, for L2, or for both.
        rows, bit = np.nonzero(records["flags"][:, None] & np.array([1, 2]))
        point = np.array(["antenna_l1", "antenna_l2"])[bit]
    return Offsets(
        time_ns=record_times(records)[rows], point=point, offset_m=offset_m[rows], origins=(origin,)
    )


def read_twin_ranges(source: Source) -> TwinRanges:
    """Read the ranges of a KBR1B or LRI1B file, with light-time and antenna corrections added.

    The file's range is already corrected for the ionosphere (KBR1B) and the scale (LRI1B).
    """
    records, origin = read_records(source)
    time_ns = record_times(records)
    snr = records["snr"]
    laser = read_header(source).product == "LRI1B"  # whose SNR columns mean something else
    stuck = (snr == _STUCK_KBR_SNR) & (time_ns < parse_time(_STUCK_UNTIL))[:, None]
    terms_m = [
        _read_floats(source, records, name)[:, 0] for name in ("range", "light_time", "antenna")
    ]
    return TwinRanges(
        time_ns=time_ns,
        range_m=np.sum(terms_m, axis=0),
        new_bias=records["flags"] & 1 == 1,
        file_start_ns=np.full(len(records), time_ns.min()),
        sound=((snr >= _LEAST_KBR_SNR) | stuck).all(axis=1) | laser,
        laser=np.full(len(records), laser),
        origins=(origin,),
    )
