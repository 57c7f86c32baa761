"""The transmitters' states at the epochs of the observations, from the precise products."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinorb.formats.antex import Antenna, Antex
from kinorb.formats.bias_sinex import Biases
from kinorb.formats.orbex import SatelliteAttitudes
from kinorb.formats.records import Clocks, Ephemeris, Origin, Rows
from kinorb.geodesy.arrays import (
    Axes,
    Flags,
    Integers,
    Scalars,
    Times,
    Vectors,
    changes,
    distinct,
    into_frame,
    length,
    median,
    number_runs,
    out_of_frame,
    robust_sigma,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import prn_from_names
from kinorb.geodesy.frames import earth_axes, sun_m
from kinorb.geodesy.interpolation import (
    bracket,
    error_growth,
    first_nodes,
    follows_without_gap,
    interpolate_orbit,
)
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.models.combinations import ionosphere_free
from kinorb.models.gps_attitude import Yaw, apply_product_yaw
from kinorb.models.gps_range import relativistic_clock_m
from kinorb.models.gps_yaw import YawRule, nominal_yaw_axes, off_nominal_yaw, yaw_behaviour
from kinorb.models.product_steps import (
    estimate_clock_steps_m,
    estimate_orbit_steps_m,
    remainder_coefficient,
)

# A track gets a new ambiguity at a larger step. Real orbits that go on seem to step by up to 2 cm.
_HARMFUL_STEP_M = 0.025
_COARSEST_CLOCK_NS = 900 * SECOND_NS


@dataclass(frozen=True)
class Products:
    """One series of GNSS products: orbits, clocks and antennas, and perhaps biases and attitude.

    Orbits and clocks are merged from their files, and so sorted by satellite and time.
    """

    orbits: Ephemeris
    clocks: Clocks
    antex: Antex
    biases: Biases | None = None
    attitude: SatelliteAttitudes | None = None

    @property
    def origins(self) -> tuple[Origin, ...]:
        """Return the origin (file name and header data) of each file of the products, once each."""
        parts = self.orbits, self.clocks, self.biases, self.attitude
        origins = [origin for rows in parts if rows is not None for origin in rows.origins]
        return tuple(dict.fromkeys([*origins, self.antex.origin]))


@dataclass(frozen=True, kw_only=True)
class Transmitters(Rows):
    """The transmitter's position, attitude, antenna and clock for each observation.

    Where the products have a gap, values are NaN and `antenna` is -1.
    """

    position_m: Vectors  # of the antenna's ionosphere-free phase centre
    inertial_velocity_m_s: Vectors
    orbit_sigma_m: Scalars  # from interpolation: under 0.2 mm except next to an end or a gap
    axes: Axes
    attitude_given: Flags  # by the products; else the yaw is nominal
    antenna: Integers  # index into Antex.antennas
    yaw_lever_m: Scalars  # the antenna's distance from the yaw axis
    off_yaw: Flags  # the axes may be far from the true ones
    clock_m: Scalars  # with the relativistic term
    clock_rate_m_s: Scalars
    clock_variance_m2: Scalars  # from interpolation
    clock_walk_m2_s: Scalars  # how fast that error wanders; 0 on the product's own epochs
    clock_step_s: Scalars  # the time between the two clock records around it; 0 on those epochs
    solution: Integers  # a counter that changes where the satellite's orbit or clock steps


def select_transmitters(orbits: Ephemeris) -> tuple[Ephemeris, Integers]:
    """Return the rows of the orbits that belong to transmitters, and each such row's `prn`.

    The rows are sorted by `prn`, which is another order than that of the names.
    """
    prn = prn_from_names(orbits.satellite)
    rows = np.flatnonzero(prn >= 0)
    rows = rows[np.argsort(prn[rows], kind="stable")]
    return orbits.take(rows), prn[rows]


def extract_sp3_clocks(orbits: Ephemeris) -> Clocks:
    """Return the transmitters' clock offsets that the orbit files hold, as a clock product."""
    orbits, prn = select_transmitters(orbits)
    clocks = Clocks(
        time_ns=orbits.time_ns,
        prn=prn,
        offset_s=orbits.clock_s,
        step_ns=orbits.step_ns,
        file_start_ns=orbits.file_start_ns,
        origins=orbits.origins,
    )
    return clocks.take(np.isfinite(clocks.offset_s))


def interpolate_transmitters(
    products: Products, epoch_ns: Times, epoch: Integers, prn: Integers, orbit_points: int
) -> Transmitters:
    """Interpolate the products to the transmitter and epoch of each observation.

    Rows must be sorted by PRN, and `epoch` is each row's index into `epoch_ns`. The orbits'
    polynomials run through `orbit_points` records.
    """
    time_ns = epoch_ns[epoch]
    position_m, velocity_m_s, orbit_sigma_m, orbit_steps = _interpolate_orbits(
        products.orbits, time_ns, prn, orbit_points
    )
    clock = _interpolate_clocks(products.clocks, time_ns, prn)
    sun = into_frame(earth_axes(epoch_ns), sun_m(epoch_ns))[epoch]

    antennas = products.antex.antennas
    antenna = _find_valid_antennas(antennas, time_ns, prn)
    offsets_m = [ionosphere_free(entry.systems[0].carriers, *entry.offset_m) for entry in antennas]
    offset_m = np.array(offsets_m)[antenna]
    rules = YawRule(*np.array([yaw_behaviour(entry.type) for entry in antennas]).T[:, antenna])
    off_yaw = off_nominal_yaw(position_m, velocity_m_s, sun, rules)
    yaw = Yaw(nominal_yaw_axes(position_m, sun), off_yaw, np.zeros(len(prn), dtype=bool))
    if products.attitude is not None:
        yaw = apply_product_yaw(products.attitude, prn, time_ns, yaw)
    return Transmitters(
        time_ns=time_ns,
        position_m=position_m + out_of_frame(yaw.axes, offset_m),
        inertial_velocity_m_s=velocity_m_s,
        orbit_sigma_m=orbit_sigma_m,
        axes=yaw.axes,
        attitude_given=yaw.given,
        antenna=antenna,
        yaw_lever_m=np.hypot(offset_m[:, 0], offset_m[:, 1]),
        off_yaw=yaw.uncertain,
        clock_m=clock.offset_m + relativistic_clock_m(position_m, velocity_m_s),
        clock_rate_m_s=clock.rate_m_s,
        clock_variance_m2=clock.variance_m2,
        clock_walk_m2_s=clock.walk_m2_s,
        clock_step_s=clock.interval_s,
        solution=orbit_steps + clock.step_count,
    )


def _bracket_by_prn(
    node_prn: Integers, node_ns: Times, joined: Flags, prn: Integers, time_ns: Times
) -> tuple[Integers, Flags]:
    """Return each row's last record at or before its time, and whether that time is covered.

    This is `bracket` for records of many satellites, sorted by PRN and time. A time is covered if
    it is on a record of its satellite, or between two joined ones.
    """
    # The satellites lie side by side on one axis of times, so that one search serves them all.
    rank = np.cumsum(np.bincount(np.append(node_prn, prn)) > 0)
    spacing_ns = 2**62 // int(rank[-1])

    def key(prn: Integers, at_ns: Times) -> Times:
        """Combine PRN and time into one integer that sorts by PRN first and by time second."""
        reach = spacing_ns // 2 - 1  # over half a year
        return rank[prn] * spacing_ns + np.clip(at_ns - time_ns[0], -reach, reach)

    return bracket(key(node_prn, node_ns), joined & ~changes(node_prn), key(prn, time_ns))


def _interpolate_orbits(
    orbits: Ephemeris, time_ns: Times, prn: Integers, points: int
) -> tuple[Vectors, Vectors, Scalars, Integers]:
    """Interpolate the orbits to each row's satellite and time, allowing for their steps.

    Return the Earth-fixed position, the inertial velocity, the likely interpolation error (m) in
    one direction, and a counter that rises at each step of over 2.5 cm. Steps occur where one
    solution of the product ends, at a file boundary or midnight. A time belongs to the solution of
    the record before it, as its clock does. Each polynomial runs through `points` records.
    """
    orbits, node_prn = select_transmitters(orbits)
    known = np.isfinite(orbits.position_m[:, 0])
    burns = np.cumsum(orbits.manoeuvre)[known]
    orbits, node_prn = orbits.take(known), node_prn[known]
    unbroken = ~changes(node_prn, burns)
    joined = unbroken & follows_without_gap(orbits.time_ns, orbits.step_ns)
    left, inside = _bracket_by_prn(node_prn, orbits.time_ns, joined, prn, time_ns)
    # A polynomial may step over two missing nodes; only the times between them are lost.
    smooth = unbroken & follows_without_gap(orbits.time_ns, orbits.step_ns, missing=2)
    start = first_nodes(left, inside, smooth, points)
    steps_m = estimate_orbit_steps_m(orbits, smooth)
    offset_m = np.cumsum(steps_m, axis=0)
    position_m, velocity_m_s = interpolate_orbit(
        orbits.time_ns, orbits.position_m - offset_m, start, time_ns, points
    )
    step_count = np.zeros(len(prn), dtype=np.int64)
    if steps_m.any():
        position_m += offset_m[left]
        velocity_m_s += corotation_m_s(offset_m[left])
        step_count = number_runs(length(steps_m) > _HARMFUL_STEP_M)[left]
    remainder_m = remainder_coefficient(points) * error_growth(
        orbits.time_ns, start, time_ns, points
    )
    return position_m, velocity_m_s, remainder_m, step_count


class _InterpolatedClocks(NamedTuple):
    """The transmitter's clock for each observation, without the relativistic term."""

    offset_m: Scalars
    rate_m_s: Scalars
    variance_m2: Scalars
    walk_m2_s: Scalars
    interval_s: Scalars
    step_count: Integers  # rises at each harmful step of the clock


def _interpolate_clocks(clocks: Clocks, time_ns: Times, prn: Integers) -> _InterpolatedClocks:
    """Interpolate the clocks linearly to each row's satellite and time, with their errors.

    The error is that of a random walk which is tied at the records on both sides. Where a clock
    steps between the two, the step is left out, and the later record ties the walk only loosely.
    """
    step_count = np.zeros(len(prn), dtype=np.int64)
    if not len(clocks):
        offset, rate, variance, walk, interval = np.full((5, len(time_ns)), np.nan)
        return _InterpolatedClocks(offset, rate, variance, walk, interval, step_count)
    node_ns = clocks.time_ns
    node_m = clocks.offset_s * SPEED_OF_LIGHT_M_S
    interval_ns = np.diff(node_ns, prepend=0)
    joined = _joined_clock_records(clocks, interval_ns)
    left, inside = _bracket_by_prn(clocks.prn, node_ns, joined, prn, time_ns)
    right = np.minimum(left + 1, len(clocks) - 1)
    width_s = np.maximum(np.abs(node_ns[right] - node_ns[left]), 1) / SECOND_NS
    share = np.where(inside, (time_ns - node_ns[left]) / SECOND_NS / width_s, 0.0)
    clock_m = np.where(inside, node_m[left] + share * (node_m[right] - node_m[left]), np.nan)

    # The first records after a file boundary or midnight, within the observations' span.
    boundaries = np.flatnonzero(joined & changes(clocks.file_start_ns, node_ns // DAY_NS))
    in_span = (node_ns[boundaries] > time_ns.min()) & (node_ns[boundaries - 1] < time_ns.max())
    boundaries = boundaries[in_span]

    # Each clock's rate and random walk, by PRN. Medians, because a clock may step at a boundary.
    rate_m_s, walk_m2_s = np.zeros((2, int(max(prn.max(), clocks.prn.max())) + 1))
    interval_s = np.maximum(interval_ns, 1) / SECOND_NS
    slope_m_s = np.where(joined, np.diff(node_m, prepend=0) / interval_s, np.nan)
    for number in distinct(np.append(prn[inside], clocks.prn[boundaries])):
        rows = slice(*np.searchsorted(clocks.prn, [number, number + 1]))
        rate_m_s[number] = median(slope_m_s[rows])
        if share.any() or len(boundaries):
            bends = np.diff(slope_m_s[rows]) * np.sqrt(interval_s[rows][1:] / 2)
            walk_m2_s[number] = robust_sigma(bends) ** 2
    rate_m_s, walk_m2_s = np.nan_to_num(rate_m_s), np.nan_to_num(walk_m2_s)

    tie = np.ones(len(prn))  # how firmly the later record ties the walk
    if len(boundaries):
        boundary_prn = clocks.prn[boundaries]
        unexpected_m = (slope_m_s[boundaries] - rate_m_s[boundary_prn]) * interval_s[boundaries]
        step_m, step_share = np.zeros((2, len(clocks)))
        step_m[boundaries], step_share[boundaries] = estimate_clock_steps_m(
            node_ns[boundaries], unexpected_m, walk_m2_s[boundary_prn] * interval_s[boundaries]
        )
        clock_m -= share * step_m[right]
        tie = 1 - step_share[right]
        step_count = number_runs(np.abs(step_m) > _HARMFUL_STEP_M)[left]
    row_walk_m2_s = walk_m2_s[prn]
    between_records = share > 0
    return _InterpolatedClocks(
        offset_m=clock_m,
        rate_m_s=rate_m_s[prn],
        variance_m2=row_walk_m2_s * width_s * share * (1 - tie * share),
        walk_m2_s=row_walk_m2_s * between_records,
        interval_s=width_s * between_records,
        step_count=step_count,
    )


def _joined_clock_records(clocks: Clocks, interval_ns: Times) -> Flags:
    """Flag each clock record that follows one of the same satellite without a gap.

    `interval_ns` is the time since the record before. A longer interval than the file's is no gap
    if it repeats, because some files have some clocks at a lower rate.
    """
    repeats = (interval_ns == np.roll(interval_ns, 1)) | (interval_ns == np.roll(interval_ns, -1))
    lower_rate = repeats & (interval_ns <= _COARSEST_CLOCK_NS)
    return (follows_without_gap(clocks.time_ns, clocks.step_ns) | lower_rate) & ~changes(clocks.prn)


def _find_valid_antennas(antennas: tuple[Antenna, ...], time_ns: Times, prn: Integers) -> Integers:
    """Return for each row the index of its transmitter's antenna at that time, or -1 if none.

    Rows must be sorted by PRN. Where two entries overlap, the one that starts later wins.
    """
    chosen = np.full(len(prn), -1)
    numbers = prn_from_names(np.array([antenna.serial for antenna in antennas]))
    first, end = np.searchsorted(prn, [numbers, numbers + 1])
    for index, antenna in sorted(enumerate(antennas), key=lambda pair: pair[1].valid_ns):
        rows = slice(first[index], end[index])
        since_ns, until_ns = antenna.valid_ns
        chosen[rows][(time_ns[rows] >= since_ns) & (time_ns[rows] <= until_ns)] = index
    return chosen
