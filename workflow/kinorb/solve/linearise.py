"""The full observation model about approximate positions."""

from dataclasses import dataclass

import numpy as np

from kinorb.errors import warn
from kinorb.formats.antex import Antenna
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import Quaternions
from kinorb.geodesy.arrays import (
    Axes,
    Flags,
    Integers,
    Scalars,
    Times,
    Vectors,
    changes,
    dot,
    into_frame,
    length,
    out_of_frame,
    unit,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import GPS, Constellation, carriers_of, system_index, systems_of
from kinorb.geodesy.motion import displacement_m
from kinorb.geodesy.time import span_text
from kinorb.models import gps_range
from kinorb.models.antenna import receiver_variation_m, variation_m
from kinorb.models.attitude import orientation
from kinorb.models.attitude_gaps import lever_covariance_m2
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.models.receiver_antenna import phase_centres_m
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Transmitters
from kinorb.settings import Solver

# Unknown attitude is warned of beyond these errors of the position.
_HARMFUL_REVERSAL_M = 0.1  # if the satellite flew the other way round
_NOTABLE_ATTITUDE_SIGMA_M = 0.03  # in a gap of the measured attitude


@dataclass(frozen=True)
class Receiver:
    """The satellite whose orbit is solved, with any measured attitude and antenna map."""

    satellite: Satellite
    attitude: Quaternions | None = None
    antenna_map: Antenna | None = None


@dataclass(frozen=True)
class States:
    """The receiver's clock, and the position and velocity of its centre of mass, at each epoch."""

    time_ns: Times
    position_m: Vectors
    inertial_velocity_m_s: Vectors
    clock_m: Scalars
    tag_offset_s: Scalars  # the time tag minus the epoch

    @property
    def delay_s(self) -> Scalars:
        """The time from each epoch to the true time of reception."""
        return self.tag_offset_s - self.clock_m / SPEED_OF_LIGHT_M_S


@dataclass(frozen=True)
class ComputedObservations:
    """The computed code and phase of each observation, with the geometry behind them."""

    code_m: Scalars  # what PC should read
    phase_m: Scalars  # what LC should read, but for its ambiguity
    sight: Vectors  # the unit vector to the transmitter, Earth-fixed
    sight_in_body: Vectors  # the same in the receiver's body frame
    nadir_in_body: Vectors  # for each epoch
    azimuth_deg: Scalars  # in the receiver antenna's frame, as is the elevation
    elevation_deg: Scalars
    sin_nadir: Scalars  # at the transmitter
    attitude_measured: Flags  # for each epoch
    # The covariance of each epoch's centre of mass about its antenna, from gaps in the attitude.
    attitude_covariance_m2: Axes
    # What each antenna adds to Melbourne-Wübbena, as its phase centres of L1 and L2 lie apart.
    receiver_wide_lane_m: Scalars
    gps_wide_lane_m: Scalars


def _phase_centres_m(receiver: Receiver, system: Constellation, settings: Solver) -> Vectors:
    """Return the receiver antenna's phase centres in the body frame, a row for each band."""
    satellite = receiver.satellite
    if settings.antenna_offset == "paper" and satellite.paper_antenna_m:
        return np.array([satellite.paper_antenna_m] * 2)
    return phase_centres_m(satellite, receiver.antenna_map, system)


def _lever_m(receiver: Receiver, system: Constellation, settings: Solver) -> Vectors:
    """Return the receiver antenna's phase centre in a constellation's LC, in the body frame."""
    return ionosphere_free(system.carriers, *_phase_centres_m(receiver, system, settings))


def linearise(
    states: States,
    epoch: Integers,
    prn: Integers,
    gps: Transmitters,
    gps_antennas: tuple[Antenna, ...],
    receiver: Receiver,
    settings: Solver,
) -> ComputedObservations:
    """Compute what each code and phase should read, and its line of sight, at these states.

    Rows are sorted by satellite and time. `epoch` is each row's index into `states`.
    """
    # The receiver antenna's phase centre of the first constellation, at the time of reception.
    motion = states.position_m, states.inertial_velocity_m_s
    body = orientation(receiver.satellite, receiver.attitude, states.time_ns, *motion)
    antenna_m = states.position_m + displacement_m(*motion, states.delay_s)
    systems = systems_of(prn)
    lever_m = _lever_m(receiver, systems[0], settings)
    antenna_m += out_of_frame(body.axes, lever_m)

    # The code: range, clocks and Shapiro delay.
    delay_s = states.delay_s[epoch]
    axes = body.axes[epoch]
    sight = gps_range.line_of_sight_m(
        antenna_m[epoch], gps.position_m, gps.inertial_velocity_m_s, delay_s
    )
    range_m = length(sight)
    sight /= range_m[:, None]
    gps_clock_m = gps.clock_m + gps.clock_rate_m_s * (delay_s - range_m / SPEED_OF_LIGHT_M_S)
    code_m = range_m + states.clock_m[epoch] - gps_clock_m
    if settings.shapiro:
        code_m += gps_range.shapiro_delay_m(
            length(antenna_m)[epoch], length(gps.position_m), range_m
        )

    # Each constellation has a phase centre of its own, and its own offset in the wide lane.
    sight_in_body = into_frame(axes, sight)
    receiver_wide_lane_m = np.empty(len(prn))
    for system in systems:
        rows = slice(*np.searchsorted(system_index(prn), [system.index, system.index + 1]))
        centres_m = _phase_centres_m(receiver, system, settings)
        code_m[rows] -= sight_in_body[rows] @ (_lever_m(receiver, system, settings) - lever_m)
        receiver_wide_lane_m[rows] = -sight_in_body[rows] @ _wide_lane_offset_m(system, centres_m)

    # The phase: the same, plus both antennas' phase centre variations and the wind-up.
    from_gps = into_frame(gps.axes, -sight)
    sin_nadir = np.hypot(from_gps[:, 0], from_gps[:, 1])
    phase_m = code_m + _gps_antenna_variation_m(gps, gps_antennas, from_gps, sin_nadir)
    antenna_axes = receiver.satellite.antenna_axes
    azimuth_deg, elevation_deg = gps_range.antenna_angles_deg(sight_in_body @ antenna_axes.T)
    if receiver.antenna_map is not None:
        phase_m += receiver_variation_m(receiver.antenna_map, prn, azimuth_deg, elevation_deg)
    if settings.wind_up:
        turned_axes = (antenna_axes @ body.axes)[epoch]
        cycles = gps_range.wind_up_cycles(sight, gps.axes, turned_axes, changes(gps.antenna))
        phase_m += carriers_of(prn).narrow_lane_m * cycles

    gps_offset_m = np.array(
        [_wide_lane_offset_m(antenna.systems[0], antenna.offset_m) for antenna in gps_antennas]
    )
    return ComputedObservations(
        code_m=code_m,
        phase_m=phase_m,
        sight=sight,
        sight_in_body=sight_in_body,
        nadir_in_body=into_frame(body.axes, -unit(states.position_m)),
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        sin_nadir=sin_nadir,
        attitude_measured=body.measured,
        attitude_covariance_m2=lever_covariance_m2(body.axes, body.sigma_rad, lever_m),
        receiver_wide_lane_m=receiver_wide_lane_m,
        gps_wide_lane_m=-dot(from_gps, gps_offset_m[gps.antenna]),
    )


def _gps_antenna_variation_m(
    gps: Transmitters, antennas: tuple[Antenna, ...], from_gps: Vectors, sin_nadir: Scalars
) -> Scalars:
    """Return the phase centre variation (PCV) of each observation's transmitting antenna.

    `from_gps` is the direction to the receiver, in the transmitter's body frame.
    """
    # ANTEX counts a transmitter's azimuth from +Y towards +X.
    azimuth_deg = np.degrees(np.arctan2(from_gps[:, 0], from_gps[:, 1])) % 360
    nadir_deg = np.degrees(np.arcsin(sin_nadir))
    pcv_m = np.empty(len(gps))
    edges = [*np.flatnonzero(changes(gps.antenna)), len(gps)]
    for rows in map(slice, edges, edges[1:]):
        antenna = antennas[gps.antenna[rows.start]]
        pcv_m[rows] = variation_m(antenna, antenna.systems[0], azimuth_deg[rows], nadir_deg[rows])
    return pcv_m


def warn_of_unknown_attitude(
    model: ComputedObservations, time_ns: Times, receiver: Receiver, settings: Solver
) -> None:
    """Warn if an assumed direction of flight, or gaps in the attitude, can spoil the positions.

    GNSS sees only the antenna: no residual shows on which side of it the centre of mass is.
    """
    satellite = receiver.satellite
    reversal_m = 2 * np.hypot(*_lever_m(receiver, GPS, settings)[:2])
    if reversal_m > _HARMFUL_REVERSAL_M and not model.attitude_measured.any():
        warn(
            f"without measured attitude, the direction of flight of {satellite.name} is assumed, "
            f"and its antenna is {reversal_m / 2:.2f} m off the Z axis. If it flew the other way "
            f"round, the orbit is {reversal_m:.2f} m off along the track, which GNSS data cannot "
            "show. Give its attitude, or check `backwards` in the satellite's data"
        )
    sigma_m = np.sqrt(np.einsum("eii->e", model.attitude_covariance_m2))
    doubtful = sigma_m > _NOTABLE_ATTITUDE_SIGMA_M
    if receiver.attitude is not None and doubtful.any():
        positions = count_in_words(doubtful.sum(), "position", "positions")
        warn(
            f"{receiver.attitude.files} has gaps while the satellite is turned from its nominal "
            f"attitude. That leaves {positions} in {span_text(time_ns[doubtful])} "
            f"uncertain by up to {sigma_m.max():.2f} m, as the covariance says. Give attitude "
            "without gaps"
        )


def _wide_lane_offset_m(system: Constellation, offsets_m: Vectors) -> Vectors:
    """Return the Melbourne-Wübbena combination of an antenna's offsets on a system's two bands.

    Phase and code of a band are taken to share its phase centre.
    """
    return melbourne_wubbena(system.carriers, *offsets_m, *offsets_m)
