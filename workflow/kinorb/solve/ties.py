"""Tie the tracks of each GPS satellite to each other by whole cycles.

The ambiguity of LC is N1 narrow lanes, plus a multiple of the wide-lane integer, plus a bias of
the satellite that its clock product leaves open. The bias is unknown but slow, so between two
tracks of a satellite on one day the ambiguity changes by nearly whole narrow lanes. No bias
product is needed. The integers are searched together, applied as weighted constraints, and only
if the data make them far likelier than no integers at all.
"""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, changes, group_mean, group_sum, number_runs
from kinorb.geodesy.constants import L1_HZ, L2_HZ, NARROW_LANE_M, WIDE_LANE_M
from kinorb.geodesy.time import DAY_NS, HOUR_NS
from kinorb.settings import Solver
from kinorb.solve.fit import Fit

_MIN_TRACK_S = 450.0
_WIDE_LANE_LIMIT_CYCLES = 0.3
_WIDEST_SIGMA_CYCLES = 0.5  # an integer known worse than this is left float
_CANDIDATES = 32
_MIN_LOG_LIKELIHOOD_RATIO = 7.0  # chance gives this less than once in a thousand


@dataclass(frozen=True)
class Ties:
    fit: Fit
    count: int = 0
    reduction: Scalars | None = None  # see Adjustment.position_cofactors


def correlation_factor(settings: Solver) -> float:
    """An ambiguity averages errors that last, so its variance is this much above its cofactor."""
    return max(settings.correlation_s / settings.interval_s, 1.0)


def tie_tracks(fit: Fit) -> Ties:
    problem, adjustment, settings = fit.problem, fit.adjustment, fit.problem.settings
    tracks, first = problem.arc.tracks, np.flatnonzero(problem.starts)
    day = tracks.time_ns[first] // DAY_NS
    source = number_runs(changes(tracks.prn[first], tracks.signals[first], day))
    wide_lane = _wide_lane_integers(fit, source)
    ambiguity_m = (problem.first_ambiguity_m + fit.estimate.ambiguity_m)[first]
    narrow_m = ambiguity_m - wide_lane * WIDE_LANE_M * L2_HZ / (L1_HZ + L2_HZ)
    hours = (tracks.time_ns[first] - tracks.time_ns.min()) / HOUR_NS
    fixed = np.flatnonzero(np.isfinite(wide_lane))
    follows = ~changes(source[fixed])
    later, earlier = fixed[follows], fixed[np.flatnonzero(follows) - 1]

    change_m, reductions = np.zeros(adjustment.size), []
    number, scale = adjustment.ambiguity[first], correlation_factor(settings)
    for today in sorted(set(day[later].tolist())):
        a, b = later[day[later] == today], earlier[day[later] == today]
        differences = np.zeros((adjustment.size, len(a)))
        differences[number[a], np.arange(len(a))] = 1
        differences[number[b], np.arange(len(a))] = -1
        coupling = scale * adjustment.cofactors_times(differences)
        # A track's own error enters the ties on both sides of it.
        shared = differences[number[a]] - differences[number[b]]
        covariance = coupling[number[a]] - coupling[number[b]] + settings.tie_sigma_m**2 * shared
        covariance += np.diag(settings.tie_walk_m**2 * (hours[a] - hours[b]))

        order, lower = _surest_first(covariance, _WIDEST_SIGMA_CYCLES * NARROW_LANE_M)
        surprise, log_ratio = _search((narrow_m[a] - narrow_m[b])[order], lower)
        if log_ratio > _MIN_LOG_LIKELIHOOD_RATIO:
            gain = np.linalg.solve(lower, coupling[:, order].T).T
            change_m -= gain @ surprise
            reductions.append(gain / np.sqrt(scale))
    if not reductions:
        return Ties(fit)
    tied_m = fit.estimate.ambiguity_m + change_m[adjustment.ambiguity]
    estimate = adjustment.with_ambiguities(tied_m, problem.phase_m, problem.code_m)
    reduction = np.hstack(reductions)
    return Ties(replace(fit, estimate=estimate), reduction.shape[1], reduction)


def _wide_lane_integers(fit: Fit, source: Integers) -> Scalars:
    """For each ambiguity, apart from a constant for its source; NaN where it is not clear."""
    problem, settings = fit.problem, fit.problem.settings
    run = number_runs(problem.starts)
    usable = fit.used & ~(problem.arc.gps.off_yaw & settings.yaw_mask)
    weight = usable * problem.code_trust / problem.code_noise_m2
    cycles = group_mean(run, problem.arc.tracks.wide_lane_cycles, weight)
    long = group_sum(run, weight > 0) * settings.interval_s >= _MIN_TRACK_S
    angle = 2 * np.pi * np.where(long, cycles, 0.0)
    bias = np.arctan2(
        group_sum(source, long * np.sin(angle)), group_sum(source, long * np.cos(angle))
    )
    cycles = cycles - bias[source] / (2 * np.pi)
    clear = long & (np.abs(cycles - np.rint(cycles)) < _WIDE_LANE_LIMIT_CYCLES)
    return np.where(clear, np.rint(cycles), np.nan)


def _surest_first(covariance: Scalars, widest_sigma: float) -> tuple[Integers, Scalars]:
    """A Cholesky factor that always takes the tie known best, given those before it."""
    columns, left = np.zeros_like(covariance), covariance.diagonal().copy()
    order: list[int] = []
    for k in range(len(left)):
        best = int(left.argmin())
        if not 0 < left[best] <= widest_sigma**2:
            break
        columns[k] = (covariance[best] - columns[:k, best] @ columns[:k]) / np.sqrt(left[best])
        left -= columns[k] ** 2
        left[best] = np.inf
        order.append(best)
    return np.array(order, dtype=np.int64), np.tril(columns[: len(order), order].T)


def _search(float_m: Scalars, lower: Scalars) -> tuple[Scalars, float]:
    """Round one tie after another, keeping the likeliest chains of choices.

    Returns the whitened misfit to the integers, averaged over those chains by likelihood, and the
    log of their likelihood over that of values spread evenly.
    """
    surprise, cost = np.zeros((1, len(float_m))), np.zeros(1)
    sigma_cycles, both_ways = lower.diagonal() / NARROW_LANE_M, np.array([[0.0], [1.0]])
    for k, (value_m, row) in enumerate(zip(float_m.tolist(), lower, strict=True)):
        fraction = (value_m - surprise[:, :k] @ row[:k]) / NARROW_LANE_M % 1
        misfit = (fraction - both_ways) / sigma_cycles[k]
        total = (cost + misfit * misfit).ravel()
        best = total.argsort()[:_CANDIDATES]
        surprise, cost = surprise.take(best % len(cost), axis=0), total[best]
        surprise[:, k] = misfit.take(best)
    likelihood = np.exp((cost[0] - cost) / 2)
    log_density = -cost[0] / 2 - np.log(np.sqrt(2 * np.pi) * sigma_cycles).sum()
    return likelihood @ surprise / likelihood.sum(), float(log_density + np.log(likelihood.sum()))
