"""Tests of whether the data fit the model: the residual level, the time tags, the phases' scale.

Errors that last move the orbit far more than its formal error.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Scalars,
    Vectors,
    changes,
    dot,
    group_mean,
    group_sum,
    length,
    median,
    number_runs,
)
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import MINUTE_NS, SECOND_NS
from kinorb.preprocess.divergence import estimate_divergence
from kinorb.settings import Solver
from kinorb.solve import weights
from kinorb.solve.adjustment import Estimate
from kinorb.solve.arc import Arc
from kinorb.solve.problem import Fit

# How far before and after an epoch each statistic looks.
_LEVEL_REACH_NS = 30 * MINUTE_NS
_FAULT_REACH_NS = 20 * MINUTE_NS
_REJECTED_REACH_NS = 5 * MINUTE_NS

_LOWEST_DEG = 10.0  # rejections at lower elevations do not count
_PRIOR_FREEDOM = 20  # added degrees of freedom, so that a few residuals alone prove nothing

# A fault is significant beyond these, for the arc and around an epoch. Clean real arcs reach 3.5.
_ARC_SIGMAS = 4.0
_LOCAL_SIGMAS = 5.5

_FAST_SKY_DEG_S = 0.025  # a rate of elevation: GRACE's sky is faster, a station's has 0.006
_MOST_PERSISTENCE = 4.0  # a slow sky makes errors last at most this many times longer

# Errors of GNSS orbits, and of antenna patterns, can pass for faults that shift the orbit this far.
_HARMLESS_TIMING_M = 0.05
_HARMLESS_SCALE_M = 0.2

_SMALLEST_SCALE = 5e-8  # the code must show a larger scale error for the phases to be tested
RAISED_LEVEL = 1.5  # a residual level above this is raised; real days give 0.3 to 1.1

# The shares of raised residuals that a fault must explain to be their sole, or their main cause.
_SOLE_CAUSE_SHARE = 0.5  # one drifting satellite mimics up to 0.4
_MAIN_CAUSE_SHARE = 0.3  # a lesser fault is only the echo of another


@dataclass(frozen=True)
class Fault:
    """A fault common to all satellites, with its size and effect at each epoch.

    It is zero unless it is significant and harmful.
    """

    size: Scalars  # in seconds for a time offset, and as a fraction for a scale error
    shift_m: Vectors  # what it does to the position
    typical_m: Scalars  # the length of that shift in an average geometry


def sums_around(arc: Arc, values: Scalars, reach_ns: int) -> Scalars:
    """Return, for each epoch, the sum of `values` over the observations within `reach_ns` of it."""
    return _window_sums(arc, group_sum(arc.grid.epoch, values, arc.grid.epochs), reach_ns)


def flag_surrounding_epochs(arc: Arc, flagged: Flags) -> Flags:
    """Flag every epoch within half an hour of a `flagged` one.

    Evidence from the time around an epoch may be owed to any epoch of that time.
    """
    return _window_sums(arc, flagged.astype(float), _LEVEL_REACH_NS) > 0


def _window_sums(arc: Arc, epoch_values: Scalars, reach_ns: int) -> Scalars:
    """Return, for each epoch, the sum of `epoch_values` over the epochs within `reach_ns` of it."""
    time_ns = arc.states.time_ns
    total = np.append(0, np.cumsum(epoch_values))
    first, last = np.searchsorted(time_ns, [time_ns - reach_ns, time_ns + reach_ns])
    return total[last] - total[first]


def persistence_factor(arc: Arc, settings: Solver) -> float:
    """Return how many times longer this arc's errors last than `correlation_s`; at least 1.

    That setting is for a low orbit. Errors that depend on the direction last longer where
    satellites rise and set more slowly. The error of an interpolated clock, a random walk tied at
    both records, lasts half their distance.
    """
    same_track = ~changes(arc.tracks.lock)[1:]
    step_s = np.diff(arc.tracks.time_ns)[same_track] / SECOND_NS
    rate_deg_s = median(np.abs(np.diff(arc.model.elevation_deg)[same_track] / step_s))
    sky_factor = _FAST_SKY_DEG_S / max(_FAST_SKY_DEG_S / _MOST_PERSISTENCE, rate_deg_s)
    lasting_s = max(settings.correlation_s, settings.interval_s)
    return max(sky_factor, median(arc.gps.clock_step_s) / 2 / lasting_s, 1.0)


def rejected_share(fit: Fit) -> Scalars:
    """Return, for each epoch, the share of the phases within five minutes that were rejected.

    Only phases above both 10° and `min_elevation_deg` count. Where the share is high, what is left
    may agree by chance.
    """
    arc = fit.problem.arc
    high = arc.model.elevation_deg > max(_LOWEST_DEG, fit.problem.settings.min_elevation_deg)
    rejected = sums_around(arc, (high & ~fit.used).astype(float), _REJECTED_REACH_NS)
    seen = sums_around(arc, high.astype(float), _REJECTED_REACH_NS)
    return rejected / np.maximum(seen, 1)


def residual_level(fit: Fit) -> Scalars:
    """Return, for each epoch, the ratio of the lasting phase residuals to their expected size.

    It comes from the residuals' covariance from one epoch to the next, within half an hour, and
    from what receiver and products should give. White noise does not count: it does no more harm
    than the formal errors say.
    """
    arc = fit.problem.arc
    expected_m2 = weights.expected_variance_m2(arc, fit.problem.settings)
    standardised = fit.phase_residual_m / np.sqrt(expected_m2)
    paired = fit.used & np.roll(fit.used, 1) & ~fit.problem.starts
    products = sums_around(arc, paired * standardised * np.roll(standardised, 1), _LEVEL_REACH_NS)
    freedom = sums_around(arc, paired * fit.adjustment.redundancy(), _LEVEL_REACH_NS)
    return np.sqrt(np.maximum(products, 0) / (freedom + _PRIOR_FREEDOM))


def time_offset(fit: Fit, level: Scalars) -> Fault:
    """Estimate, for each epoch, how many seconds late its time tag is, and its position's shift.

    An offset and a drift are both tested, and the more harmful one is taken. `level` is each
    epoch's residual level. The result is zero where the fault is not significant, or shifts the
    orbit by 5 cm or less.
    """
    arc = fit.problem.arc
    partial_m_s = _time_partial_m_s(arc)
    offset = _test_fault(fit, partial_m_s, partial_m_s, level, _HARMLESS_TIMING_M)
    # Tags that drift through zero have no mean offset, and any 40 minutes may show too little.
    since_ns = arc.states.time_ns - arc.states.time_ns[0]
    ramp = (since_ns - since_ns.mean()) / max(since_ns[-1], 1)
    partial_m_s = partial_m_s * ramp[arc.grid.epoch]
    drift = _test_fault(fit, partial_m_s, partial_m_s, level, _HARMLESS_TIMING_M, locally=False)
    worse = drift.typical_m > offset.typical_m
    return Fault(
        np.where(worse, drift.size * ramp, offset.size),
        np.where(worse[:, None], drift.shift_m, offset.shift_m),
        np.maximum(drift.typical_m, offset.typical_m),
    )


def timing_is_at_fault(fit: Fit) -> bool:
    """Return whether the residuals are raised at times, and time offsets explain most of that."""
    arc = fit.problem.arc
    weight = fit.adjustment.phase_weight
    partial_m_s = _time_partial_m_s(arc)
    _, right_side, normal = _normal_equation(fit, partial_m_s, partial_m_s)
    right_side = sums_around(arc, right_side, _FAULT_REACH_NS)
    normal = sums_around(arc, normal, _FAULT_REACH_NS)
    squares = sums_around(arc, weight * fit.phase_residual_m**2, _FAULT_REACH_NS)
    raised = (residual_level(fit) > RAISED_LEVEL) & (normal > 0)
    explained = np.sum(right_side[raised] ** 2 / normal[raised])
    return bool(explained > _SOLE_CAUSE_SHARE * squares[raised].sum())


def timing_fits_better(whole: Fit, reduced: Fit) -> bool:
    """Return whether one time offset explains more of the residuals than dropping a satellite does.

    `whole` is the fit with the satellite, and `reduced` that without it. The offset must also
    explain over 30 % of the weighted squared residuals. A short arc absorbs most of such an offset,
    so that its residuals are not raised.
    """
    partial_m_s = _time_partial_m_s(whole.problem.arc)
    _, right_side, normal = _normal_equation(whole, partial_m_s, partial_m_s)
    explained = _explained_share(whole, right_side, normal)
    return explained > max(_MAIN_CAUSE_SHARE, 1 - reduced.unit_variance / whole.unit_variance)


def _explained_share(fit: Fit, right_side: Scalars, normal: Scalars) -> float:
    """Return the share of the weighted squared phase residuals that one more unknown explains.

    `right_side` and `normal` are each phase's terms of that unknown's normal equation.
    """
    squares = fit.adjustment.phase_weight @ fit.phase_residual_m**2
    return float(right_side.sum() ** 2 / (normal.sum() * squares + 1e-300))


def _time_partial_m_s(arc: Arc) -> Scalars:
    """Return each range's partial derivative by an offset of the time tags.

    Positions absorb the receiver's own motion in that time, but not the transmitters'.
    """
    receiver_m_s = arc.states.inertial_velocity_m_s - corotation_m_s(arc.states.position_m)
    transmitter_m_s = arc.gps.inertial_velocity_m_s - corotation_m_s(arc.gps.position_m)
    return dot(arc.model.sight, receiver_m_s[arc.grid.epoch] - transmitter_m_s)


def scale_error(fit: Fit, level: Scalars) -> Fault:
    """Estimate, for each epoch, by what fraction the phases are too long, and its position's shift.

    A rounded wavelength gives such a fault. An antenna's pattern can look the same in the phase
    residuals, and multipath in PC - LC. So the result is zero unless both show it, and the phases
    are tested without any antenna map that was made from this arc. `level` is each epoch's residual
    level.
    """
    arc = fit.problem.arc
    run = number_runs(fit.problem.starts)
    from_code = estimate_divergence(arc.sampled).scale
    if abs(from_code) > _SMALLEST_SCALE:
        range_m = arc.model.code_m - group_mean(run, arc.model.code_m, np.ones(len(run)))[run]
        unmapped = fit.corrected(phase_m=-fit.problem.pattern_m)
        fault = _test_fault(unmapped, range_m, 0.0, level, _HARMLESS_SCALE_M)
        if 1 / 3 < median(fault.size) / from_code < 3:
            return fault
    return Fault(np.zeros(len(level)), np.zeros((len(level), 3)), np.zeros(len(level)))


def _test_fault(
    fit: Fit,
    phase_partial: Scalars,
    code_partial: Scalars | float,
    level: Scalars,
    harmless_m: float,
    *,
    locally: bool = True,
) -> Fault:
    """Estimate a fault with these partials as one more unknown; it is zero unless significant.

    The w-test is made for the whole arc and then, with `locally`, around each epoch. A fault that
    typically shifts the positions by no more than `harmless_m` is set to zero. So is one that
    explains little of the residuals while `level`, each epoch's residual level, is raised in most
    of the arc.
    """
    arc = fit.problem.arc
    adjustment = fit.adjustment
    effect, right_side, normal = _normal_equation(fit, phase_partial, code_partial)
    # The fault itself must not count as noise.
    squares = float(adjustment.phase_weight @ fit.phase_residual_m**2)
    explained = _explained_share(fit, right_side, normal)
    correlation = weights.correlation_factor(fit.problem.settings)
    variance = fit.unit_variance * max(1 - explained, 0.01) * correlation
    variance *= persistence_factor(arc, fit.problem.settings)
    # With few independent residuals, that variance is itself in doubt: Student's t, nearly.
    variance *= 1 + _ARC_SIGMAS**2 / 2 * correlation * fit.unit_variance / (squares + 1)

    arc_size = _solve_where_significant(
        right_side.sum()[None], normal.sum()[None], _ARC_SIGMAS**2 * variance
    )
    local_side = sums_around(arc, right_side, _FAULT_REACH_NS)
    local_normal = sums_around(arc, normal, _FAULT_REACH_NS)
    # One bad hour must not condemn the others: most epochs must bear the arc's fault out.
    if not np.mean(local_side * arc_size > local_normal * arc_size**2 / 2) > 0.5:
        arc_size *= 0.0
    size = np.zeros(len(local_normal))
    if locally:
        rest = local_side - arc_size * local_normal
        size = _solve_where_significant(rest, local_normal, _LOCAL_SIGMAS**2 * variance)
    size += arc_size

    shift_per_unit_m = median(length(effect.correction_m[:3].T))
    size *= np.abs(size) * shift_per_unit_m > harmless_m
    is_credible = median(level) <= RAISED_LEVEL or explained > _MAIN_CAUSE_SHARE
    if not is_credible:  # the residuals are raised by another fault, of which this is an echo
        size *= 0.0
    return Fault(size, (size * effect.correction_m[:3]).T, np.abs(size) * shift_per_unit_m)


def _normal_equation(
    fit: Fit, phase_partial: Scalars, code_partial: Scalars | float
) -> tuple[Estimate, Scalars, Scalars]:
    """Form the normal equation of one more unknown with these partials.

    Returns the estimate by which the solution absorbs one unit of that unknown, each phase's term
    of the right side, and each phase's term of the normal matrix, which is 1 x 1.
    """
    effect = fit.adjustment.solve(phase_partial, code_partial)
    unexplained = phase_partial - effect.explained_m - effect.ambiguity_m
    weighted = fit.adjustment.phase_weight * unexplained
    return effect, weighted * fit.phase_residual_m, weighted * unexplained


def _solve_where_significant(right_side: Scalars, normal: Scalars, limit: float) -> Scalars:
    """Return `right_side / normal` where its w-test is significant, and 0 elsewhere.

    `limit` is the squared critical value times the variance of unit weight.
    """
    significant = (right_side**2 > limit * normal) & (normal > 0)
    return np.divide(right_side, normal, out=np.zeros(len(normal)), where=significant)
