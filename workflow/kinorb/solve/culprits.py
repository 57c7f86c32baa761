"""Find the transmitter whose signals, orbit, clock or antenna are bad.

Tests of single epochs cannot always show which of several satellites is wrong, and then reject
them all. A whole pass leaves no doubt.
"""

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    changes,
    group_mean,
    group_median,
    group_sum,
    median,
    number_runs,
)
from kinorb.geodesy.time import MINUTE_NS
from kinorb.preprocess.reasons import Reason
from kinorb.solve import weights
from kinorb.solve.adjustment import Adjustment
from kinorb.solve.misfit import persistence_factor
from kinorb.solve.problem import Fit

_PASS_GAP_NS = 15 * MINUTE_NS  # a longer gap ends a satellite's pass
_SHORTEST_S = 600.0  # sound receivers lose a satellite for some minutes now and then
_LOWEST_DEG = 10.0  # observations at lower elevations are no evidence

# If more of the others are rejected, or stay this far off, the fault is common to them all.
_MOST_OTHERS = 0.35
_LASTING_SIGMAS = 2.0

_FAR_CODE_M = 50.0  # the code of whole passes of real data is 15 m off, and does no harm

# A suspect's residuals are this many times the usual ones, and above the expected ones.
_SUSPECT_RATIO = 2.0
_SUSPECT_LEVEL = 1.3

_MOST_SUSPECTS = 3  # that are tested by leaving them out

# A suspect also lies this many sigmas of chance above the usual level.
# Clean real arcs reach 2.3 sigmas.
_USUAL_LEVEL = 0.8
_CHANCE_SIGMAS = 2.5

_POOR_PASS_RATIO = 1.5  # of a poor pass's residuals to those of the median satellite

# Leaving a bad satellite out lowers the variance of unit weight, while it is in view, by this.
_GUILTY_SHARE = 0.3


def flag_bad_satellite(fit: Fit) -> Flags:
    """Flag the observations in the bad passes of the worst transmitter; usually there are none.

    A pass is bad if it is mostly rejected while the other satellites fit or, where none is, if its
    large residuals make much of all misfit. The flags are for the rows of `arc.sampled`. If the
    satellite's bad passes make half of its data, the rest is not trusted either, and all is
    flagged.
    """
    arc = fit.problem.arc
    prn = arc.sampled.prn
    time_ns = arc.sampled.time_ns
    passes = number_runs(changes(prn) | (np.abs(np.diff(time_ns, prepend=0)) > _PASS_GAP_NS))
    informative = (arc.model.elevation_deg > _LOWEST_DEG) & ~arc.gps.off_yaw
    weight = fit.used / weights.expected_variance_m2(arc, fit.problem.settings)
    # Epochs that were lost altogether have no equations, but count against a pass as well.
    seen = arc.sampling.tracks.reason == Reason.USED
    seen[arc.rows] = informative

    blame = _blame_rejected_passes(fit, passes, weight, informative, seen)
    if not blame.any():
        blame = _blame_misfitting_passes(fit, passes, _lenient_weights(fit), informative)
    if not blame.any():
        return np.zeros(len(prn), dtype=bool)
    of_worst_satellite = prn == group_sum(prn, blame[passes] * seen).argmax()
    in_bad_pass = blame[passes] > 0
    return (
        of_worst_satellite
        if np.mean(in_bad_pass[of_worst_satellite & seen]) >= 0.5
        else of_worst_satellite & in_bad_pass
    )


def _lenient_weights(fit: Fit) -> Scalars:
    """Return the phases' weights with room for what interpolated clocks may do to a whole pass.

    The ambiguities carry those clocks' errors to the epochs of their records, and to satellites
    with better clocks. So every phase gets twice the arc's mean clock variance on top of its own.
    """
    arc = fit.problem.arc
    clock_m2 = arc.gps.clock_variance_m2.mean()
    return fit.used / (weights.expected_variance_m2(arc, fit.problem.settings) + 2 * clock_m2)


def _blame_rejected_passes(
    fit: Fit, passes: Integers, weight: Scalars, informative: Flags, seen: Flags
) -> Scalars:
    """Return, for each failing pass, the share of its observations that are rejected; else 0.

    A pass fails if most of its phases or codes are rejected, for ten minutes, while the other
    satellites fit. Only the `informative` rows of the fit count in the share.

    `weight` is the inverse of each phase's expected variance. For each row of `arc.sampled`,
    `passes` numbers its pass, and `seen` says whether it counts towards the pass's duration.
    """
    arc = fit.problem.arc
    settings = fit.problem.settings
    pass_of_row = passes[arc.rows]
    count = passes[-1] + 1
    rejected = ~fit.used | fit.problem.breaks.slipped | _flag_far_codes(fit)
    rejected &= arc.model.elevation_deg >= settings.min_elevation_deg
    share = np.nan_to_num(group_mean(pass_of_row, rejected.astype(float), informative, count))
    failing = (share > 0.5) & (share * group_sum(passes, seen) * settings.interval_s >= _SHORTEST_S)
    if failing.any():
        standardised = fit.phase_residual_m * np.sqrt(weight)
        lasting = standardised * np.roll(standardised, 1) > _LASTING_SIGMAS**2
        others = _faulty_share_among_others(fit, rejected | lasting, informative)
        failing &= group_mean(pass_of_row, others, informative, count) < _MOST_OTHERS
    return share * failing


def _faulty_share_among_others(fit: Fit, faulty: Flags, informative: Flags) -> Scalars:
    """Return, for each observation, the share of the others at its epoch that are `faulty`.

    Only the `informative` observations count.
    """
    grid = fit.problem.arc.grid
    faulty = faulty & informative
    others = grid.count(informative)[grid.epoch] - 1
    return (grid.count(faulty)[grid.epoch] - faulty) / np.maximum(others, 1)


def _flag_far_codes(fit: Fit) -> Flags:
    """Flag the codes whose residual is over 50 m, beyond what the codes of their epoch share."""
    arc = fit.problem.arc
    residual_m = arc.code_misclosure_m - fit.estimate.explained_m
    far = np.abs(residual_m) > _FAR_CODE_M
    # What all codes of an epoch share is no fault of one satellite.
    rows = (arc.grid.count(far) > 1)[arc.grid.epoch]
    common_m = group_median(arc.grid.epoch[rows], residual_m[rows], arc.grid.epochs)
    return np.abs(residual_m - np.nan_to_num(common_m)[arc.grid.epoch]) > _FAR_CODE_M


def _blame_misfitting_passes(
    fit: Fit, passes: Integers, weight: Scalars, informative: Flags
) -> Scalars:
    """Return, for each pass, 1 if it is a poor pass of the worst satellite, and else 0.

    The worst satellite is the suspect without which the variance of unit weight falls most, and by
    over 30 %. Usually there is none. Its pass is poor if the RMS of its standardised residuals is
    over 1.5 times the median satellite's. The parameters are as in `_blame_rejected_passes`.
    """
    arc = fit.problem.arc
    counted = informative & fit.used
    squares = weight * fit.phase_residual_m**2 / fit.adjustment.redundancy().clip(0.05)
    level = np.sqrt(group_mean(arc.tracks.prn, squares, counted))
    seen_s = group_sum(arc.tracks.prn, counted) * fit.problem.settings.interval_s
    level[seen_s < _SHORTEST_S] = np.nan
    reductions = {
        prn: _variance_reduction(fit, weight, informative, prn)
        for prn in _suspect_prns(fit, level, seen_s)
    }
    worst = max(reductions, key=lambda prn: reductions[prn], default=-1)
    if not reductions.get(worst, 0) > _GUILTY_SHARE:
        return np.zeros(passes[-1] + 1)
    counted &= arc.tracks.prn == worst
    pass_level = np.sqrt(group_mean(passes[arc.rows], squares, counted, passes[-1] + 1))
    return (pass_level > _POOR_PASS_RATIO * median(level)).astype(float)


def _suspect_prns(fit: Fit, level: Scalars, seen_s: Scalars) -> list[int]:
    """Return the PRNs, three at most, whose residuals are too large to be chance.

    `level` is the RMS of each PRN's standardised residuals, and `seen_s` its time in view.
    """
    worst = np.argsort(-np.nan_to_num(level))[:_MOST_SUSPECTS]
    if not level[worst[0]] > _SUSPECT_RATIO * median(level):
        return []
    # A short time holds few independent errors, whose level may be high by chance.
    arc = fit.problem.arc
    settings = fit.problem.settings
    lasting_s = max(
        settings.correlation_s * persistence_factor(arc, settings), median(arc.gps.clock_step_s)
    )
    chance = np.sqrt(lasting_s / np.maximum(seen_s[worst], lasting_s + 1) / 2)
    limit = np.maximum(_SUSPECT_LEVEL, _USUAL_LEVEL + _CHANCE_SIGMAS * chance)
    return worst[level[worst] > limit].tolist()


def _variance_reduction(fit: Fit, weight: Scalars, informative: Flags, prn: int) -> float:
    """Return the share by which leaving this satellite out lowers the variance of unit weight.

    Both solutions are of the phases alone, under `weight`. Only the `informative` rows count, at
    the epochs at which the satellite is used. A satellite's errors spread to the others' residuals,
    so its own residuals do not prove it bad.
    """
    grid = fit.problem.arc.grid
    of_satellite = fit.problem.arc.tracks.prn == prn
    in_view = informative & (grid.count(of_satellite & fit.used) > 0)[grid.epoch]
    variance_without = _unit_variance(fit, weight * ~of_satellite, in_view)
    return 1 - variance_without / _unit_variance(fit, weight, in_view)


def _unit_variance(fit: Fit, weight: Scalars, rows: Flags) -> float:
    """Return the variance of unit weight of these rows, in a phase-only solution with `weight`."""
    problem = fit.problem
    arc = fit.problem.arc
    tie_m = problem.settings.ambiguity_sigma_m
    adjustment = Adjustment(arc.grid, arc.design, problem.starts, weight, 0 * weight, tie_m)
    estimate = adjustment.solve(problem.phase_m)
    squares = weight * (problem.phase_m - estimate.explained_m - estimate.ambiguity_m) ** 2
    freedom = adjustment.redundancy()[rows & (weight > 0)].sum()
    return float((squares[rows].sum() + 1) / (freedom + 1))
