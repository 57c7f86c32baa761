"""The simulated Level-1B records of one twin: its orbit, attitude and GPS observations."""

import numpy as np
from scipy.spatial.transform import Rotation

from kinorb.formats.level1b_layouts import LAYOUTS, Records
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    changes,
    dot,
    into_frame,
    length,
    out_of_frame,
    run_bounds,
    unit,
)
from kinorb.geodesy.constants import (
    L1_HZ,
    L1_WAVELENGTH_M,
    L2_HZ,
    L2_WAVELENGTH_M,
    SPEED_OF_LIGHT_M_S,
)
from kinorb.geodesy.frames import earth_axes, sun_m
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import HOUR_NS, J2000_NS, SECOND_NS, nanoseconds
from kinorb.models import gps_range
from kinorb.models.gps_yaw import nominal_yaw_axes
from kinorb.models.satellites import Satellite
from kinorb.simulate import truth
from kinorb.simulate.chance import normal, uniform, wander

_MIN_ELEVATION_DEG = 6.0
_CHANNELS = (
    ("phase_ca", "ca", L1_WAVELENGTH_M),
    ("phase1", "p1", L1_WAVELENGTH_M),
    ("phase2", "p2", L2_WAVELENGTH_M),
)
# The chance of each fault, for one observation.
_SLIP = 2e-4
_FLAGGED_SLIP = 2e-4
_CODE_BLUNDER = 4e-4
_PHASE_OUTLIER = 1e-4
_DROP_OUT = 3e-4
# The slips that occur, in cycles on L1 and L2.
_SLIPS = np.array([[1, 0], [0, 1], [1, 1], [9, 7], [77, 60], [-5, -4], [-20, 13]])


def _blank_records(product: str, satellite: Satellite, time_ns: Times) -> Records:
    """Return a Level-1B product's records with time and satellite filled in, and the rest zero."""
    records = np.zeros(len(time_ns), LAYOUTS[product])
    records["second"] = (time_ns - J2000_NS) // SECOND_NS
    records["satellite"] = satellite.level1b_letter
    return records


def _in_outage(
    purpose: str, satellite: Satellite, time_ns: Times, length_s: int, outages_per_day: float
) -> Flags:
    """Return which times fall into random outages, each of which lasts `length_s` seconds."""
    cell = time_ns // (length_s * SECOND_NS)
    return uniform(purpose, satellite.ilrs_id, cell) < outages_per_day * length_s / 86400


def gnv1b(
    satellite: Satellite,
    orbit: truth.Kepler,
    span_ns: tuple[int, int],
    step_s: int = 5,
    spare_s: int = 60,
) -> Records:
    """Return the true orbit as GNV1B records, Earth-fixed.

    They reach `spare_s` seconds beyond both ends of the span, as GRACE's files do by a minute.
    """
    spare_ns = spare_s * SECOND_NS
    end_ns = span_ns[1] + spare_ns
    if spare_s > 0:
        end_ns += 1  # so that the record at the very end is included
    time_ns = np.arange(span_ns[0] - spare_ns, end_ns, step_s * SECOND_NS)
    records = _blank_records("GNV1B", satellite, time_ns)
    position_m, velocity_m_s = orbit.state(time_ns)
    records["frame"] = "E"
    records["position"] = position_m
    records["velocity"] = velocity_m_s - corotation_m_s(position_m)
    return records


def sca1b(
    satellite: Satellite, orbit: truth.Kepler, span_ns: tuple[int, int], step_s: int = 5
) -> Records:
    """Return the true attitude as SCA1B quaternion records, with occasional five-minute gaps."""
    time_ns = np.arange(*span_ns, step_s * SECOND_NS)
    time_ns = time_ns[~_in_outage("blinded", satellite, time_ns, 300, 1.5)]
    celestial = truth.twin_axes(satellite, time_ns, *orbit.state(time_ns)) @ earth_axes(time_ns)
    records = _blank_records("SCA1B", satellite, time_ns)
    records["quaternion"] = Rotation.from_matrix(celestial.swapaxes(1, 2)).as_quat(
        scalar_first=True
    )
    return records


def gps1b(
    satellite: Satellite,
    orbit: truth.Kepler,
    span_ns: tuple[int, int],
    step_s: int = 10,
    half_cycles: bool = False,
) -> Records:
    """Simulate a twin's GPS observations as GPS1B records, with noise, slips, outliers and gaps.

    Tracks are followed from an hour before the span, so that those in progress at its start have
    their ambiguities. With `half_cycles`, half a cycle is added to the phases of random tracks.
    """
    epoch_ns = np.arange(span_ns[0] - HOUR_NS, span_ns[1], step_s * SECOND_NS)
    epoch_ns = epoch_ns[~_in_outage("reboot", satellite, epoch_ns, 120, 1.0)]
    centre_m, _ = orbit.state(epoch_ns)
    up = unit(centre_m)
    in_view = [
        dot(unit(truth.gps_orbit(np.array([prn])).state(epoch_ns)[0] - centre_m), up)
        > np.sin(np.radians(_MIN_ELEVATION_DEG))
        for prn in truth.PRNS
    ]
    prn_index, epoch = np.nonzero(in_view)
    prn, time_ns = truth.PRNS[prn_index], epoch_ns[epoch]
    keys = satellite.ilrs_id, prn, time_ns
    starts = changes(prn) | (np.diff(time_ns, prepend=0) > step_s * SECOND_NS)
    range_m, pattern_m, wind_up_cycles, elevation_deg, centre_offsets_m = _model_ranges(
        satellite, orbit, epoch_ns, epoch, prn, starts
    )

    sine = np.sin(np.radians(elevation_deg.clip(2)))
    latitude_factor = 1.2 - up[epoch, 2] ** 2 + 0.1 * wander("ionosphere", time_ns, 120, prn)
    ionosphere_m = 1.5 * latitude_factor * 2.037 / (sine + np.sqrt(sine**2 + 0.076))
    # What is left of the errors of the GPS orbits and clocks, and of multipath.
    slow_m = 0.003 * wander("products", time_ns, 900, prn)
    slow_m += 0.0015 * wander("multipath", time_ns, 120, satellite.ilrs_id, prn)
    cycles, flagged = _simulate_ambiguities(keys, starts, step_s)
    if half_cycles:
        halves = np.stack([uniform(f"half cycle{band}", *keys) < 0.5 for band in "12"], axis=1)
        cycles += halves[run_bounds(starts)[0]] / 2
    records = _blank_records("GPS1B", satellite, time_ns)
    noise_factor = 0.3 + 0.2 / sine
    for band, (hertz, wavelength_m) in enumerate(
        ((L1_HZ, L1_WAVELENGTH_M), (L2_HZ, L2_WAVELENGTH_M)), 1
    ):
        delay_m = ionosphere_m * (L1_HZ / hertz) ** 2
        band_range_m = range_m + centre_offsets_m[:, band - 1]
        records[f"p{band}"] = (
            band_range_m + delay_m + 0.15 * noise_factor * normal(f"code{band}", *keys)
        )
        bias_cycles = truth.phase_bias_cycles(prn, band) + uniform(
            f"receiver bias{band}", satellite.ilrs_id
        )
        ambiguity_m = wavelength_m * (cycles[:, band - 1] + bias_cycles + wind_up_cycles)
        noise_m = 0.0008 * noise_factor * normal(f"phase{band}", *keys)
        records[f"phase{band}"] = (
            band_range_m + pattern_m + slow_m - delay_m + ambiguity_m + noise_m
        )
        records[f"snr{band}"] = 320 * sine**1.8 * np.exp(0.2 * normal(f"snr{band}", *keys)) + 1
    records["phase1"] += 0.05 * (uniform("phase outlier", *keys) < _PHASE_OUTLIER)
    records["ca"] = records["p1"] + truth.civil_code_bias_m(prn)
    records["phase_ca"] = records["phase1"] + 0.0002 * noise_factor * normal("phase ca", *keys)
    is_blunder = uniform("blunder", *keys) < _CODE_BLUNDER
    records["p2"] += is_blunder * 10 ** (1 + 4 * uniform("size", *keys))
    records["snr_ca"] = 2 * records["snr1"] + 60
    records["prn"] = prn
    records["products"] = 0x0FFF
    records["flags"] = 3 * (starts | flagged)
    kept = (time_ns >= span_ns[0]) & (starts | flagged | (uniform("drop-out", *keys) > _DROP_OUT))
    return records[kept][np.argsort(time_ns[kept], kind="stable")]


def level_phases(records: Records) -> Records:
    """Shift each track's phases by whole cycles, so that they start within a cycle of its codes.

    JPL files each day's GPS1B in this way. So a track that runs over midnight jumps there by whole
    cycles, without a flag.
    """
    order = np.argsort(records["prn"], kind="stable")
    tracks = records[order]
    first, _ = run_bounds(changes(tracks["prn"]) | (tracks["flags"] != 0))
    for phase, code, wavelength_m in _CHANNELS:
        cycles = np.floor((tracks[code] - tracks[phase]) / wavelength_m)
        tracks[phase] += wavelength_m * cycles[first]
    return tracks[np.argsort(order)]


def receiver_clock_m(satellite: Satellite, time_ns: Times) -> Scalars:
    """Return the receiver's clock offset that is left after Level-1B's time tags are corrected."""
    return 3 * wander("receiver clock", time_ns, 3600, satellite.ilrs_id)


def _model_ranges(
    satellite: Satellite,
    orbit: truth.Kepler,
    epoch_ns: Times,
    epoch: Integers,
    prn: Integers,
    starts: Flags,
) -> tuple[Scalars, Scalars, Scalars, Scalars, Scalars]:
    """Return the error-free terms of each observation, as five arrays.

    They are: the range with both clocks and the relativistic terms, in metres; both antennas' phase
    centre variations together, in metres; the wind-up in cycles; the elevation in degrees; and, in
    a column each for L1 and L2, how many metres longer the range to that phase centre is than to
    LC's.

    `epoch` is each observation's index into `epoch_ns`, and `starts` marks each track's first.
    """
    time_ns = epoch_ns[epoch]
    clock_m = receiver_clock_m(satellite, epoch_ns)
    centre_m, velocity_m_s = orbit.state(epoch_ns, -clock_m / SPEED_OF_LIGHT_M_S)
    axes = truth.twin_axes(satellite, epoch_ns, centre_m, velocity_m_s)
    offset_l1_m, offset_l2_m = np.array([satellite.antenna_l1_m, satellite.antenna_l2_m])
    offset_m = (L1_HZ**2 * offset_l1_m - L2_HZ**2 * offset_l2_m) / (L1_HZ**2 - L2_HZ**2)
    antenna_m = (centre_m + out_of_frame(axes, offset_m))[epoch]
    axes = axes[epoch]

    # The light time is iterated on the true orbit, where the solver expands it in a series.
    gps = truth.gps_orbit(prn)
    ahead_s = clock_m[epoch] / SPEED_OF_LIGHT_M_S
    earlier_s = ahead_s + 0.075
    for _ in range(2):
        flight_m = length(gps.state(time_ns, -earlier_s)[0] - antenna_m)
        earlier_s = ahead_s + flight_m / SPEED_OF_LIGHT_M_S
    gps_m, gps_velocity_m_s = gps.state(time_ns, -earlier_s)
    gps_axes = nominal_yaw_axes(gps_m, into_frame(earth_axes(epoch_ns), sun_m(epoch_ns))[epoch])
    antennas = [truth.gps_antenna(int(number)) for number in truth.PRNS]
    gps_offset_m = np.array([antenna.offset_m[0] for antenna in antennas])[prn - 1]
    sight = gps_m + out_of_frame(gps_axes, gps_offset_m) - antenna_m
    distance_m = length(sight)
    sight = unit(sight)

    gps_clock_m = truth.gps_clock_m(prn, time_ns - nanoseconds(earlier_s))
    range_m = (
        distance_m
        + clock_m[epoch]
        - gps_clock_m
        - gps_range.relativistic_clock_m(gps_m, gps_velocity_m_s)
    )
    range_m += gps_range.shapiro_delay_m(length(antenna_m), length(gps_m), distance_m)
    azimuth_deg, elevation_deg = gps_range.antenna_angles_deg(into_frame(axes, sight))
    pattern_m = truth.receiver_pattern_m(azimuth_deg, elevation_deg)
    nadir_deg = np.degrees(np.arccos(dot(-sight, gps_axes[:, 2]).clip(max=1)))
    for number, antenna in zip(truth.PRNS, antennas, strict=True):
        pattern_m[prn == number] += np.interp(
            nadir_deg[prn == number], antenna.zenith_deg, antenna.variation_m[0, 0]
        )
    return (
        range_m,
        pattern_m,
        gps_range.wind_up_cycles(sight, gps_axes, axes, starts),
        elevation_deg,
        into_frame(axes, sight) @ (offset_m - np.array([offset_l1_m, offset_l2_m])).T,
    )


def _simulate_ambiguities(
    keys: tuple[int, Integers, Times], starts: Flags, step_s: int
) -> tuple[Scalars, Flags]:
    """Return each observation's whole cycles on L1 and L2, and where the receiver flags a slip.

    A track starts with random ambiguities, which random slips then change. `keys` are the
    receiver's ILRS number, the PRNs and the times.
    """
    first, _ = run_bounds(starts)
    chance = uniform("slip", *keys) * 10 / step_s
    steps = (
        _SLIPS[(uniform("kind", *keys) * len(_SLIPS)).astype(int)]
        * (chance < _SLIP + _FLAGGED_SLIP)[:, None]
    )
    slipped = np.cumsum(steps, axis=0)
    initial = np.stack([np.rint(20 * normal(f"lock{band}", *keys)) for band in "12"], axis=1)
    return initial[first] + slipped - slipped[first], chance < _FLAGGED_SLIP
