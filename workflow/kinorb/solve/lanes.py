"""Wide lanes, then narrow lanes: the steps that ties and ambiguity resolution share.

An ambiguity of LC is N1 narrow lanes, plus a multiple of the wide-lane integer, plus biases. In the
difference of a well-chosen pair of ambiguities the biases cancel, and whole cycles are left, or
half cycles with some receivers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    changes,
    distinct,
    group_mean,
    group_sum,
    number_runs,
)
from kinorb.geodesy.constellations import carriers_of, system_values
from kinorb.geodesy.time import DAY_NS, HOUR_NS
from kinorb.solve.integers import Search, search_integers
from kinorb.solve.problem import Fit
from kinorb.solve.weights import correlation_factor

WHOLE = 1.0
HALF = 0.5
_MIN_TRACK_S = 300.0  # a shorter track stays float
_CODE_CORRELATION_S = 120.0
_WIDE_LANE_FLOOR_CYCLES = 0.07  # what no averaging removes: code patterns, and the biases' error
_WIDE_LANE_LIMIT = 0.3  # in whole or half cycles: a track further from its integer stays float
_ODD_SHARE = 0.05  # of the tracks are expected to fit no integer; these are called odd
_MISFIT_SIGMAS = 3.3  # beyond this, an ambiguity is odd
_ROUNDS = 3  # of the search, each without the odd ambiguities found so far

# A search is conclusive above this log likelihood ratio, if under this share of it is odd.
_BEYOND_DOUBT = 50.0
_FEW = 0.02


@dataclass(frozen=True, kw_only=True)
class Ambiguities(Rows):
    """The ambiguities of a float solution, a row for each, with their mean wide lanes.

    Each lasts from its first phase, at `time_ns`, to its last, at `end_ns`.
    """

    end_ns: Times
    number: Integers  # in the adjustment
    prn: Integers
    signals: Integers
    value_m: Scalars
    wide_lane_cycles: Scalars  # the mean of Melbourne-Wübbena
    wide_lane_sigma: Scalars

    def split_by_day(self) -> list["Ambiguities"]:
        """Split the ambiguities by the day on which they start."""
        start_day = self.time_ns // DAY_NS
        return [self.take(start_day == day_number) for day_number in distinct(start_day)]


@dataclass(frozen=True)
class WideLanes:
    """The outcome of rounding the wide lanes, with its likelihood ratio."""

    clear: Ambiguities  # those with a clear wide-lane integer, which is taken out of `value_m`
    step: float  # WHOLE or HALF
    log_ratio: float  # of the likelihood of integers to that of values spread evenly


@dataclass(frozen=True)
class Pairing:
    """A rule for which differences of ambiguities are integers, with the model of their errors."""

    pairs: Callable[[Ambiguities, Scalars], tuple[Integers, Integers]]  # given their covariance
    track_sigma_m: float  # each track's own error
    walk_m: float  # how far the bias wanders in an hour between the two tracks
    chains: int  # of integer choices that the search keeps
    widening: float = 1.0  # of the float solution's covariance


@dataclass(frozen=True)
class Links:
    """The constrained differences of ambiguities, and how far from integers each may be."""

    pairs: Integers  # (2, difference); no ambiguity is the first of two
    wander_m: Scalars  # the sigma of the bias's change between the two
    track_sigma_m: float  # each track's own error
    odd: Integers  # the ambiguities that are left free


@dataclass(frozen=True)
class Constraint:
    """One day's integer constraints, as a correction to the float ambiguities."""

    pairs: Integers  # (2, difference): the numbers of the ambiguities that it holds
    gain_m: Scalars  # (ambiguity, whitened difference)
    misfit: Scalars  # float less integer, whitened; `gain_m` times this leaves the ambiguities
    step: float  # WHOLE or HALF
    scale: float  # the ratio of the ambiguities' covariance to their cofactors
    links: Links


@dataclass(frozen=True)
class NarrowLanes:
    """The outcome of a search for the narrow-lane integers of differences of ambiguities.

    It holds the differences that were searched, in the search's order and in units of `step`.
    """

    pairs: Integers  # (2, difference): the ambiguities' numbers
    coupling_m: Scalars  # (ambiguity, difference): their covariance
    search: Search
    step: float  # WHOLE or HALF
    scale: float  # the ratio of that covariance to the cofactors
    odd: Integers  # the ambiguities that fit no integer
    power: float  # the log ratio to expect of all ambiguities, if all is as assumed
    wander_m: Scalars  # as in Links
    track_sigma_m: float  # as in Links

    @property
    def log_ratio(self) -> float:
        """The search's log likelihood ratio, less a penalty for each exception that it needed.

        An exception is an ambiguity that fits no integer, or the use of half cycles.
        """
        exceptions = len(self.odd)
        if self.step == HALF:
            exceptions += 1
        return self.search.log_ratio + exceptions * float(np.log(_ODD_SHARE))

    @property
    def is_conclusive(self) -> bool:
        """Whether the integers fit so well that no other search could come to another verdict."""
        return self.log_ratio > _BEYOND_DOUBT and len(self.odd) < _FEW * self.pairs.shape[1]

    def incidence(self, number: Integers) -> Scalars:
        """Return the signs (+1, -1 or 0) with which these ambiguities enter each difference.

        The matrix has the shape (difference, ambiguity).
        """
        return (self.pairs[0, :, None] == number) * 1.0 - (self.pairs[1, :, None] == number)

    def build_constraint(self, misfit: Scalars, wanted: Flags) -> Constraint:
        """Build the constraint that takes the whitened `misfit` out of the `wanted` differences.

        `misfit` is float less integer, for each searched difference. The other differences, and the
        ambiguities that fit no integer, are left free.
        """
        whitening = self.search.whitening
        odd_incidence = self.incidence(self.odd)
        gain_m = self.coupling_m @ whitening.T
        free = np.hstack([whitening[:, ~wanted], whitening @ odd_incidence])
        if free.any():
            gain_m -= gain_m @ free @ np.linalg.pinv(free, rtol=1e-9)
        pairs = self.pairs[:, wanted & ~odd_incidence.any(axis=1)]
        links = Links(self.pairs[:, wanted], self.wander_m[wanted], self.track_sigma_m, self.odd)
        return Constraint(pairs, gain_m, misfit, self.step, self.scale, links)


def collect_ambiguities(fit: Fit, wide_lane_cycles: Scalars) -> Ambiguities:
    """Return the fit's float ambiguities, each with the weighted mean of its wide lanes.

    Only those with at least five minutes of wide lanes are returned. NaN in `wide_lane_cycles`
    marks an observation that must not count. GLONASS's ambiguities are not returned: they stay
    float, because its satellites have different wavelengths and the receiver biases each channel.
    """
    problem = fit.problem
    settings = fit.problem.settings
    tracks = fit.problem.arc.tracks
    usable = fit.used & ~(problem.arc.gps.off_yaw & settings.yaw_mask)
    usable &= system_values("channel_step", tracks.prn) == 0
    weight = usable * problem.code_trust / problem.code_noise_m2
    rows = np.flatnonzero((weight > 0) & np.isfinite(wide_lane_cycles))
    starts = changes(fit.adjustment.ambiguity[rows])
    run = number_runs(starts)
    cycles = wide_lane_cycles[rows]
    weight = weight[rows]
    first = rows[starts]
    last = rows[np.roll(starts, -1)]
    mean = group_mean(run, cycles, weight)
    length_s = np.bincount(run) * settings.interval_s
    independent = length_s / max(_CODE_CORRELATION_S, settings.interval_s)
    variance = group_mean(run, (cycles - mean[run]) ** 2, weight) / independent
    return Ambiguities(
        time_ns=tracks.time_ns[first],
        end_ns=tracks.time_ns[last],
        number=fit.adjustment.ambiguity[first],
        prn=tracks.prn[first],
        signals=tracks.signals[first],
        value_m=(problem.first_ambiguity_m + fit.estimate.ambiguity_m)[first],
        wide_lane_cycles=mean,
        wide_lane_sigma=np.sqrt(variance + _WIDE_LANE_FLOOR_CYCLES**2),
    ).take(length_s >= _MIN_TRACK_S)


def resolve_wide_lanes(ambiguities: Ambiguities, group: Integers) -> WideLanes:
    """Round the wide lanes to whole or to half cycles, whichever is likelier.

    They are rounded about a bias that the ambiguities of each `group` share.
    """
    whole = _round_wide_lanes(ambiguities, group, WHOLE)
    half = _round_wide_lanes(ambiguities, group, HALF)
    return half if half.log_ratio > max(whole.log_ratio, 0) else whole


def _round_wide_lanes(ambiguities: Ambiguities, group: Integers, step: float) -> WideLanes:
    """Round the wide lanes to multiples of `step` cycles, about a bias estimated for each group.

    Returns the ambiguities within 0.3 steps of a multiple, with that multiple's share of LC taken
    out of their `value_m`, and the log likelihood ratio of all.
    """
    steps = ambiguities.wide_lane_cycles / step
    sigma = ambiguities.wide_lane_sigma / step
    # Each group's bias is the weighted circular mean of its fractions.
    phasor = np.exp(2j * np.pi * steps) / sigma**2
    bias = np.arctan2(group_sum(group, phasor.imag), group_sum(group, phasor.real)) / (2 * np.pi)
    whole = np.rint(steps - bias[group])
    fraction = steps - bias[group] - whole

    # The likelihood: a normal density about the three nearest integers, and a share of odd tracks.
    misfits = (fraction + np.array([[-1], [0], [1]])) / sigma
    peak = 1 / (np.sqrt(2 * np.pi) * sigma)
    density = (1 - _ODD_SHARE) * peak * np.exp(-(misfits**2) / 2).sum(axis=0) + _ODD_SHARE
    # Each group's bias was free to fit its tracks; integrating over it takes that gain back.
    bias_penalty = np.log(np.maximum(group_sum(group, peak**2), 1)).sum() / 2
    carriers = carriers_of(ambiguities.prn)
    # What one wide-lane cycle adds to LC.
    cycle_m = carriers.wide_lane_m * carriers.second_hz / (carriers.first_hz + carriers.second_hz)
    narrow = replace(ambiguities, value_m=ambiguities.value_m - whole * step * cycle_m)
    clear = narrow.take(np.abs(fraction) < _WIDE_LANE_LIMIT)
    return WideLanes(clear, step, float(np.log(density).sum() - bias_penalty))


def resolve_narrow_lanes(fit: Fit, wide: WideLanes, pairing: Pairing) -> NarrowLanes:
    """Search the narrow-lane integers of the paired ambiguities, in whole or in half cycles.

    The likelier search is returned. Half cycles are tried even if the wide lanes are whole, as half
    a cycle on both bands does not show in the wide lane. They alone are tried if the wide lanes or
    a file's header show half cycles, and they are not tried if whole cycles fit conclusively.
    """
    chosen = np.zeros((fit.adjustment.size, len(wide.clear)))
    chosen[wide.clear.number, np.arange(len(wide.clear))] = 1
    cofactors = fit.adjustment.cofactors_times(chosen)
    scale = correlation_factor(fit.problem.settings) * pairing.widening
    is_declared = any(origin.half_cycles for origin in fit.problem.arc.tracks.origins)
    step = HALF if is_declared else wide.step
    first = _search_excluding_odd(wide.clear, cofactors, scale, pairing, step)
    if first.is_conclusive or first.step == HALF:
        return first
    half = _search_excluding_odd(wide.clear, cofactors, scale, pairing, HALF)
    return replace(half, power=first.power) if half.log_ratio > first.log_ratio else first


def _search_excluding_odd(
    ambiguities: Ambiguities, cofactors: Scalars, scale: float, pairing: Pairing, step: float
) -> NarrowLanes:
    """Search the narrow lanes in multiples of `step` cycles, leaving out those that fit no integer.

    Such an odd ambiguity misleads the search, which is therefore repeated without it. `cofactors`
    has the adjustment's cofactor column of each of the `ambiguities`, and `scale` turns those into
    covariances.
    """
    odd = np.zeros(0, dtype=np.int64)
    power = 0.0
    for _ in range(_ROUNDS):
        kept = ~np.isin(ambiguities.number, odd)
        candidates = ambiguities.take(kept)
        columns_m2 = scale * cofactors[:, kept]
        track_errors_m2 = pairing.track_sigma_m**2 * np.eye(len(candidates))
        covariance_m2 = columns_m2[candidates.number] + track_errors_m2

        # Form the differences a - b with their covariance, and search their integers.
        a, b = pairing.pairs(candidates, covariance_m2)
        rows_m2 = covariance_m2[a] - covariance_m2[b]
        hours = np.abs(candidates.time_ns[a] - candidates.time_ns[b]) / HOUR_NS
        differences_m2 = rows_m2[:, a] - rows_m2[:, b] + np.diag(pairing.walk_m**2 * hours)
        values_m = candidates.value_m[a] - candidates.value_m[b]
        step_m = np.full(len(a), step * carriers_of(candidates.prn[a]).narrow_lane_m)
        search = search_integers(
            values_m / step_m, differences_m2 / np.outer(step_m, step_m), pairing.chains
        )
        a = a[search.order]
        b = b[search.order]
        power = max(power, search.expected_log_ratio)
        lanes = NarrowLanes(
            pairs=candidates.number[np.array([a, b])],
            coupling_m=(columns_m2[:, a] - columns_m2[:, b]) / step_m[search.order],
            search=search,
            step=step,
            scale=scale,
            odd=odd,
            power=power,
            wander_m=pairing.walk_m * np.sqrt(hours[search.order]),
            track_sigma_m=pairing.track_sigma_m,
        )

        newly_odd = _detect_odd_ambiguities(lanes, candidates.number)
        odd = np.append(odd, newly_odd)
        lanes = replace(lanes, odd=odd)
        if not len(newly_odd) or lanes.is_conclusive:
            break
    return lanes


def _detect_odd_ambiguities(lanes: NarrowLanes, number: Integers) -> Integers:
    """Return those of the ambiguities in `number` that fit no integer.

    This is Baarda's data snooping of the search's likeliest integers, for an error in any one
    ambiguity.
    """
    effects = lanes.search.whitening @ lanes.incidence(number)
    misfit = lanes.search.misfits[0]
    odd = np.zeros(len(number), dtype=bool)
    for _ in range(len(misfit)):
        size = np.sqrt(np.einsum("da,da->a", effects, effects)) + 1e-6
        sigmas = np.abs(misfit @ effects) / size
        if sigmas.max() < _MISFIT_SIGMAS:
            break
        worst = sigmas.argmax()
        odd[worst] = True
        direction = effects[:, worst] / size[worst]
        effects -= np.outer(direction, direction @ effects)
    return number[odd]


def apply_constraints(fit: Fit, constraints: Sequence[Constraint]) -> tuple[Fit, Scalars | None]:
    """Apply integer constraints. Return the new fit, and the reduction of its cofactors.

    The reduction is a matrix R by which the ambiguities' cofactors Q become Q - R R'; None without
    constraints.
    """
    if not constraints:
        return fit, None
    problem = fit.problem
    adjustment = fit.adjustment
    change_m = np.sum([constraint.gain_m @ constraint.misfit for constraint in constraints], axis=0)
    ambiguity_m = fit.estimate.ambiguity_m - change_m[adjustment.ambiguity]
    estimate = adjustment.solve_given_ambiguities(ambiguity_m, problem.phase_m, problem.code_m)
    reduction = np.hstack(
        [constraint.gain_m / np.sqrt(constraint.scale) for constraint in constraints]
    )
    return replace(fit, estimate=estimate), reduction
