"""From tracks to the observation equations of an arc, linearised about point positions."""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.errors import KinorbError
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, number_runs
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.motion import displacement_m, velocity_from_positions
from kinorb.geodesy.time import SECOND_NS, iso
from kinorb.models.biases import SignalBiases, choose_phase_biases
from kinorb.models.gps_range import tangent_height_m
from kinorb.models.transmitters import Products, Transmitters, interpolate_transmitters
from kinorb.preprocess.divergence import estimate_divergence
from kinorb.preprocess.reasons import Reason, Reasons, advice_on_drops, count_reasons, drop
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.code_biases import CodeBiases
from kinorb.solve.epochs import Cells, Grid, design_matrix
from kinorb.solve.linearise import (
    ComputedObservations,
    Receiver,
    States,
    linearise,
    warn_of_unknown_attitude,
)
from kinorb.solve.point import (
    RoughPoints,
    gross_time_offset_s,
    solve_point_positions,
    solve_rough_points,
)
from kinorb.solve.sampling import choose_epochs

# If more point positions than this fail or have outliers, the time tags are tested.
_TROUBLED_SHARE = 0.5  # of the epochs; bad codes touch a fifth of a real day's epochs

# Code biases are estimated again if they were so large that the equations were not linear.
_LINEAR_BIAS_M = 1000.0
_MOST_BIAS_ROUNDS = 3

# Beyond these, phase and code do not measure the same range.
_GROSS_SCALE = 2e-4
_GROSS_DRIFT_M_S = 0.5

# The ratio of LC to PC under some mistakes; it follows from the two wavelengths.
_KNOWN_RATIOS = (
    (-1.0, "their sign is reversed"),
    (0.107, "they are in metres, where cycles are due"),
    (7.05, "they are in cycles, where metres are due"),
    (0.0, "L1 and L2 are swapped"),
)


class UnsolvableError(KinorbError):
    """The error raised when the files can be read, but give no orbit."""


@dataclass(frozen=True)
class Sampling:
    """Every observation at the chosen epochs, with its transmitter's state, not yet solved."""

    tracks: Tracks  # timed by their epochs
    gps: Transmitters
    epoch: Integers  # each row's index into `epoch_ns` and `tag_offset_s`
    epoch_ns: Times
    tag_offset_s: Scalars  # each epoch's time tag minus its time
    code_bias_m: Scalars  # estimated from the data, and already taken out of `tracks`

    def without_code_biases(self, bias_m: Scalars) -> "Sampling":
        """Return the sampling with a further bias taken out of each row's code and level."""
        tracks = self.tracks
        tracks = replace(tracks, code_m=tracks.code_m - bias_m, level_m=tracks.level_m - bias_m)
        return replace(self, tracks=tracks, code_bias_m=self.code_bias_m + bias_m)


@dataclass(frozen=True)
class Arc:
    """An arc's observations with their equations, linearised about approximate positions."""

    sampling: Sampling
    sampled: Tracks  # every observation at the epochs, with its reason, timed by its epoch
    rows: Integers  # the rows of `sampled` that have an equation
    tracks: Tracks  # those rows; the fields below refer to them, and to their epochs
    gps: Transmitters
    grid: Grid
    states: States  # the positions and clocks about which the equations are linearised
    model: ComputedObservations
    design: Cells  # (4, slot, epoch): the partials by position and clock
    point_outlier: Flags  # the observations that point positioning rejected

    @property
    def phase_misclosure_m(self) -> Scalars:
        """Observed minus computed LC of each observation. It still holds the ambiguity."""
        return self.tracks.phase_m - self.model.phase_m

    @property
    def code_misclosure_m(self) -> Scalars:
        """Observed minus computed PC of each observation; NaN where there is no code."""
        return self.tracks.code_m - self.model.code_m


def set_up_equations(
    tracks: Tracks,
    products: Products,
    receiver: Receiver,
    settings: Solver,
    span_ns: tuple[int, int],
) -> Arc:
    """Build the observation equations of a span, linearised about its point positions.

    Raises UnsolvableError if the observations are grossly faulty, or no epoch can be solved.
    """
    _require_phase_to_follow_code(tracks)
    sampling = _sample_at_epochs(tracks, products, settings, span_ns)
    sampling = _remove_estimated_code_biases(sampling, settings)
    arc = _linearise_about_point_positions(sampling, products, receiver, settings)
    height_m = tangent_height_m(arc.states.position_m[arc.grid.epoch], arc.gps.position_m)
    if (height_m < settings.min_tangent_height_m).any():
        sampling = _drop_grazing_signals(sampling, settings)
        arc = _linearise_about_point_positions(sampling, products, receiver, settings)
    warn_of_unknown_attitude(arc.model, arc.states.time_ns, receiver, settings)
    return arc


def exclude_observations(
    arc: Arc, bad: Flags, products: Products, receiver: Receiver, settings: Solver
) -> Arc:
    """Set up the arc anew, with the `bad` observations dropped as those of a bad satellite.

    `bad` has a flag for each row of `arc.sampled`.
    """
    sampling = _drop(arc.sampling, bad, Reason.BAD_SATELLITE)
    return _linearise_about_point_positions(sampling, products, receiver, settings)


def _require_phase_to_follow_code(tracks: Tracks) -> None:
    """Raise UnsolvableError if the phases are grossly scaled against the codes, or drift from them.

    The message names the likely mistake.
    """
    diverging = estimate_divergence(tracks)
    ratio = 1 + diverging.scale
    if abs(ratio - 1) > _GROSS_SCALE:
        known = [cause for value, cause in _KNOWN_RATIOS if abs(ratio - value) < 0.01]
        cause = known[0] if known else "check the units, wavelengths and order of both"
        raise UnsolvableError(f"the phases change {ratio:z.4f} times as fast as the codes: {cause}")
    if abs(diverging.drift_m_s) > _GROSS_DRIFT_M_S:
        raise UnsolvableError(describe_code_drift(diverging.drift_m_s))


def describe_late_tags(offset_s: float) -> str:
    """Return a message that says how late or early the time tags are, and what to check.

    A positive `offset_s` is late.
    """
    size = f"{abs(offset_s):.3g} s" if abs(offset_s) >= 0.1 else f"{abs(offset_s) * 1e3:.2g} ms"
    if abs(offset_s) > 0.9:
        cause = "check the time system of the observations and of the products (GPS time or UTC)"
    else:
        cause = "a clock correction must be applied to the tags and the ranges alike, or to neither"
    sense = "later" if offset_s > 0 else "earlier"
    return f"the time tags are {size} {sense} than the ranges say: {cause}"


def describe_code_drift(drift_m_s: float) -> str:
    """Return a message that says how fast the codes drift from the phases, and the likely cause.

    `drift_m_s` is the rate of LC - PC.
    """
    return (
        f"the codes drift from the phases by {-drift_m_s:.2g} m/s on all satellites: they do not "
        "share one receiver clock, as when a clock correction is applied to only one of them"
    )


def _sample_at_epochs(
    tracks: Tracks, products: Products, settings: Solver, span_ns: tuple[int, int]
) -> Sampling:
    """Take the observations at the span's epochs, and interpolate the GNSS products to them.

    An observation whose GNSS orbit, clock or antenna is missing is marked as dropped. If
    ambiguities are to be fixed, the counter `gps.solution` also changes at each reset of a phase
    bias. Raises UnsolvableError if the span has no epoch.
    """
    tag_ns, epoch_ns = choose_epochs(tracks.time_ns, settings.interval_s)
    inside = (epoch_ns >= span_ns[0]) & (epoch_ns < span_ns[1])
    tag_ns = tag_ns[inside]
    epoch_ns = epoch_ns[inside]
    if not inside.any():
        raise UnsolvableError(f"no observations from {iso(span_ns[0])} to {iso(span_ns[1])}")
    epoch = np.searchsorted(tag_ns, tracks.time_ns).clip(max=len(tag_ns) - 1)
    on_epoch = tag_ns[epoch] == tracks.time_ns
    epoch = epoch[on_epoch]
    sampled = replace(tracks.take(on_epoch), time_ns=epoch_ns[epoch])
    reason = sampled.reason

    gps = interpolate_transmitters(products, epoch_ns, epoch, sampled.prn, settings.orbit_points)
    product = (
        choose_phase_biases(products.biases, products.clocks) if settings.fix_ambiguities else None
    )
    if product:  # a reset of a phase bias starts a new ambiguity, as a step of the products does
        biases = SignalBiases(product, sampled.prn, sampled.time_ns).phases(sampled.signals)
        gps = replace(gps, solution=gps.solution + np.cumsum(biases.resets()))
    drop(reason, np.isnan(gps.position_m[:, 0]), Reason.NO_GPS_ORBIT)
    drop(reason, np.isnan(gps.clock_m), Reason.NO_GPS_CLOCK)
    drop(reason, gps.antenna < 0, Reason.NO_GPS_ANTENNA)
    return Sampling(
        sampled, gps, epoch, epoch_ns, (tag_ns - epoch_ns) / SECOND_NS, np.zeros(len(epoch))
    )


def _solve_roughly(sampling: Sampling, settings: Solver) -> tuple[Integers, Grid, RoughPoints]:
    """Solve the point positions without rejecting outliers.

    Returns the rows of `sampling` that took part, their grid, and the positions of its epochs.
    """
    tracks = sampling.tracks
    rows, solved, grid = _keep_solvable_epochs(sampling, tracks.reason.copy(), settings)
    range_m = (tracks.phase_m + tracks.level_m)[rows]
    gps, tag_offset_s = sampling.gps.take(rows), sampling.tag_offset_s[solved]
    return rows, grid, solve_rough_points(grid, range_m, gps, tag_offset_s, settings)


def _remove_estimated_code_biases(sampling: Sampling, settings: Solver) -> Sampling:
    """Estimate the code biases that no product gives, and return the sampling without them."""
    biases = CodeBiases(sampling.tracks, settings)
    for _ in range(0 if biases.are_known else _MOST_BIAS_ROUNDS):
        rows, grid, rough = _solve_roughly(sampling, settings)
        bias_m = biases.estimate_m(rows, grid, rough)
        sampling = sampling.without_code_biases(bias_m)
        if np.abs(bias_m).max() < _LINEAR_BIAS_M:
            break
    return sampling


def _drop_grazing_signals(sampling: Sampling, settings: Solver) -> Sampling:
    """Return the sampling with the signals dropped that pass below `min_tangent_height_m`.

    They can be a kilometre off, and spoil their epoch's point position. So rough positions decide.
    """
    rows, grid, rough = _solve_roughly(sampling, settings)
    grazing = np.zeros(len(sampling.epoch), dtype=bool)
    height_m = tangent_height_m(rough.position_m[grid.epoch], sampling.gps.position_m[rows])
    grazing[rows] = height_m < settings.min_tangent_height_m
    return _drop(sampling, grazing, Reason.GRAZES_THE_ATMOSPHERE)


def _drop(sampling: Sampling, rows: Flags, why: Reason) -> Sampling:
    """Return a copy of the sampling in which the flagged rows are dropped for the reason `why`."""
    tracks = replace(sampling.tracks, reason=sampling.tracks.reason.copy())
    drop(tracks.reason, rows, why)
    return replace(sampling, tracks=tracks)


def _linearise_about_point_positions(
    sampling: Sampling, products: Products, receiver: Receiver, settings: Solver
) -> Arc:
    """Solve each epoch's point position, and return the arc's equations linearised about them.

    Epochs with too few satellites, or without a position or a velocity, are dropped. Raises
    UnsolvableError if the time tags are grossly wrong, or no epoch can be solved.
    """
    reason = sampling.tracks.reason.copy()
    sampled = replace(sampling.tracks, reason=reason)
    rows, solved, grid = _keep_solvable_epochs(sampling, reason, settings)
    range_m = (sampled.phase_m + sampled.level_m)[rows]
    gps = sampling.gps.take(rows)
    tag_offset_s = sampling.tag_offset_s[solved]
    points = solve_point_positions(grid, range_m, gps, tag_offset_s, settings)
    troubled = np.isnan(points.clock_m) | (grid.count(points.outlier) > 0)
    if troubled.mean() > _TROUBLED_SHARE:
        offset_s = gross_time_offset_s(grid, range_m, gps, tag_offset_s, settings)
        if offset_s:
            raise UnsolvableError(describe_late_tags(offset_s))
    states = _states_at_epochs(
        sampling.epoch_ns[solved], points.position_m, points.clock_m, tag_offset_s
    )
    outlier = points.outlier

    # An epoch without a point position, or without a neighbour to give its velocity, is dropped.
    lost = np.isnan(states.inertial_velocity_m_s[:, 0])
    if lost.any():
        kept = ~lost[grid.epoch]
        reason[rows[~kept]] = Reason.NO_POINT_POSITION
        rows, solved, grid = _keep_solvable_epochs(sampling, reason, settings)
        gps = gps.take(kept)
        outlier = outlier[kept]
        states = States(**{name: values[~lost] for name, values in vars(states).items()})
    tracks = sampled.take(rows)
    antennas = products.antex.antennas
    model = linearise(states, grid.epoch, tracks.prn, gps, antennas, receiver, settings)
    design = design_matrix(grid, model.sight)
    return Arc(sampling, sampled, rows, tracks, gps, grid, states, model, design, outlier)


def _keep_solvable_epochs(
    sampling: Sampling, reason: Reasons, settings: Solver
) -> tuple[Integers, Flags, Grid]:
    """Drop the epochs with too few satellites, by marking their rows in `reason` in place.

    Returns the rows that are left, the flags of the epochs that are left, and their grid. Raises
    UnsolvableError if none is left.
    """
    epoch = sampling.epoch
    count = np.bincount(epoch[reason == Reason.USED], minlength=len(sampling.epoch_ns))
    solved = count >= settings.min_satellites
    drop(reason, ~solved[epoch], Reason.TOO_FEW_SATELLITES)
    require_epochs(reason)
    rows = np.flatnonzero(reason == Reason.USED)
    return rows, solved, Grid(number_runs(solved)[epoch[rows]], int(solved.sum()))


def require_epochs(reason: Reasons) -> None:
    """Raise UnsolvableError, with the count for each reason, if every observation was dropped."""
    if not (reason == Reason.USED).any():
        tally = ", ".join(f"{label} ({count})" for label, count in count_reasons(reason).items())
        cause = f"observations were dropped for: {tally}. {advice_on_drops(reason)}".strip(". ")
        raise UnsolvableError(f"no epoch can be solved; {cause}")


def relinearise(
    arc: Arc, correction_m: Scalars, products: Products, receiver: Receiver, settings: Solver
) -> Arc:
    """Return the arc linearised anew, about its positions and clocks plus `correction_m`.

    The correction has the shape (4, epoch).
    """
    old = arc.states
    position_m = old.position_m + correction_m[:3].T
    velocity_m_s = velocity_from_positions(old.time_ns, position_m)
    states = replace(
        old,
        position_m=position_m,
        inertial_velocity_m_s=np.where(
            np.isnan(velocity_m_s), old.inertial_velocity_m_s, velocity_m_s
        ),
        clock_m=old.clock_m + correction_m[3],
    )
    antennas = products.antex.antennas
    model = linearise(states, arc.grid.epoch, arc.tracks.prn, arc.gps, antennas, receiver, settings)
    return replace(arc, states=states, model=model, design=design_matrix(arc.grid, model.sight))


def _states_at_epochs(
    time_ns: Times, position_m: Scalars, clock_m: Scalars, tag_offset_s: Scalars
) -> States:
    """Return the receiver's states at the epochs, from point positions at the times of reception.

    A signal is received `tag_offset_s` (time tag minus epoch) less the clock's offset after its
    epoch. If that is over 1 µs anywhere, the positions are moved to their epochs. The velocities
    come from neighbouring positions.
    """
    delay_s = tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S
    velocity_m_s = velocity_from_positions(time_ns, position_m)
    if (np.abs(delay_s) > 1e-6).any():
        for _ in range(2):  # a clock jump between two epochs spoils the first velocities
            at_epoch_m = position_m + displacement_m(position_m, velocity_m_s, -delay_s)
            velocity_m_s = velocity_from_positions(time_ns, at_epoch_m)
        position_m = np.where(np.isnan(at_epoch_m), position_m, at_epoch_m)
    return States(time_ns, position_m, velocity_m_s, clock_m, tag_offset_s)
