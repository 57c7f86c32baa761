"""The float solution of an arc: the slip search, the weights and the adjustment, in turn."""

from dataclasses import replace

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Scalars,
    changes,
    group_mean,
    group_sum,
    number_runs,
    run_bounds,
)
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.models.transmitters import Products
from kinorb.settings import Solver
from kinorb.solve import weights
from kinorb.solve.arc import Arc, exclude_observations, relinearise
from kinorb.solve.breaks import find_breaks
from kinorb.solve.code_biases import CodeBiases
from kinorb.solve.culprits import flag_bad_satellite
from kinorb.solve.linearise import Receiver
from kinorb.solve.misfit import timing_fits_better, timing_is_at_fault
from kinorb.solve.problem import Fit, Problem

# A point position that is a metre off changes the ranges by this much between two epochs.
_POINT_POSITION_NOISE_M = 0.005

# Beyond these, the neglected second-order terms would pass a tenth of a millimetre.
_LINEAR_REACH_M = 60.0
_LINEAR_DELAY_S = 1e-4

# A code starts without weight if it, or the mean of its track, is further off than this.
_FIRST_CODE_SIGMAS = 6.0
_CODE_TRACK_LIMIT_M = 2.5

_CODE_OFFSET_SIGMA_M = 0.1  # a priori, of the sideways offset of the code's phase centre
_MOST_BAD_SATELLITES = 5  # that are left out of one arc
_MOST_SLIP_SEARCHES = 3

# The slip search is repeated while this share of the ranges still changes by more than this.
_UNSETTLED_SHARE = 0.02
_SETTLED_M = 0.5


def fit_arc(arc: Arc, products: Products, receiver: Receiver, settings: Solver) -> Fit:
    """Return the float solution of an arc, after searching for slips and reweighting.

    Where a transmitter proves bad, the arc is solved again from the start without it. If the data
    is sparser than `interval_s`, the fit's settings have the data's own interval.
    """
    spacing_s = sampling_ns(arc.states.time_ns) / SECOND_NS
    if spacing_s > 1.1 * settings.interval_s:  # the data is sparser than the epochs asked for
        settings = replace(settings, interval_s=spacing_s)
    fit = _fit_excluding_bad_satellites(arc, products, receiver, settings)
    for _ in range(settings.iterations):
        fit = reweight(fit)
    return fit


def _fit_excluding_bad_satellites(
    arc: Arc, products: Products, receiver: Receiver, settings: Solver
) -> Fit:
    """Fit the arc, and refit it without the bad passes of one transmitter after another.

    That is done up to five times. If wrong time tags explain the misfit better, the fit with all
    tracks is returned.
    """
    fit = _search_slips_and_fit(arc, products, receiver, settings)
    for count in range(_MOST_BAD_SATELLITES):
        bad = flag_bad_satellite(fit)
        if not bad.any():
            break
        # Wrong time tags make many tracks drift. Dropping those would only hide the fault.
        with_all_tracks = None
        if count == 0:
            with_all_tracks = _search_slips_and_fit(arc, products, receiver, settings, drifts=False)
            if timing_is_at_fault(with_all_tracks):
                return with_all_tracks
        arc = exclude_observations(arc, bad, products, receiver, settings)
        fit = _search_slips_and_fit(arc, products, receiver, settings)
        if with_all_tracks is not None and timing_fits_better(with_all_tracks, fit):
            return with_all_tracks
    return fit


def _search_slips_and_fit(
    arc: Arc, products: Products, receiver: Receiver, settings: Solver, *, drifts: bool = True
) -> Fit:
    """Fit the arc, with a new ambiguity at every slip that the residuals show.

    Slips are sought about the point positions, and again about a first phase solution. If poor code
    left that solution metres off, they are sought about the second one too. With `drifts`, tracks
    that drift are left out. If the first solution moves far from the point positions, or the
    receiver's clock is far off, the arc is linearised anew about it.
    """
    fit = Fit.solve(_build_problem(arc, settings, None, drifts=False))
    correction_m = fit.estimate.correction_m
    explained_m = fit.estimate.explained_m
    if (
        np.abs(correction_m).max() > _LINEAR_REACH_M
        or np.abs(arc.states.delay_s).max() > _LINEAR_DELAY_S
    ):
        # An epoch that phase does not determine keeps its point position.
        correction_m = correction_m * (arc.grid.count(fit.used) >= 4)
        arc = relinearise(arc, correction_m, products, receiver, settings)
        explained_m = 0 * explained_m
    for _ in range(_MOST_SLIP_SEARCHES):
        fit = Fit.solve(_build_problem(arc, settings, explained_m, drifts=drifts))
        change_m = fit.estimate.explained_m - explained_m
        explained_m = fit.estimate.explained_m
        if np.mean(_range_change_without_clock_m(arc, change_m) > _SETTLED_M) < _UNSETTLED_SHARE:
            break
    return fit


def _range_change_without_clock_m(arc: Arc, change_m: Scalars) -> Scalars:
    """Return the absolute change of each range, less its epoch's mean, which the clock takes up."""
    epoch = arc.grid.epoch
    return np.abs(change_m - group_mean(epoch, change_m, np.ones(len(epoch)))[epoch])


def _build_problem(
    arc: Arc, settings: Solver, explained_m: Scalars | None, *, drifts: bool
) -> Problem:
    """Search the arc for slips, and return its misclosures with their a priori weights.

    `explained_m` is what an earlier solution's positions and clocks add to each range. It is None
    for the first search, which is about the point positions. With `drifts`, tracks that drift get
    no weight. Nor do observations below `min_elevation_deg`, or codes that are far off.
    """
    is_first = explained_m is None
    shift_m = 0.0 if explained_m is None else explained_m
    phase_m = arc.phase_misclosure_m
    code_m = arc.code_misclosure_m
    noise_m2 = weights.receiver_noise_m2(arc.model.elevation_deg, settings)
    step_noise_m2 = noise_m2 + _POINT_POSITION_NOISE_M**2 if is_first else noise_m2
    breaks = find_breaks(
        arc, phase_m - shift_m, step_noise_m2, settings, rejoin=not is_first, drifts=drifts
    )
    starts = breaks.starts
    eligible = ~breaks.unsteady & (arc.model.elevation_deg >= settings.min_elevation_deg)
    first_m = _first_ambiguities_m(arc, starts, eligible, phase_m - shift_m, settings)

    code_noise_m2 = weights.code_noise_m2(arc, settings)
    has_code = np.isfinite(code_m) & (arc.model.elevation_deg >= settings.min_elevation_deg)
    code_m = np.where(has_code, code_m, 0.0)
    code_fits = _flag_fitting_codes(arc, code_m - shift_m, code_noise_m2, has_code)
    if is_first:
        code_fits &= ~arc.point_outlier
    return Problem(
        arc=arc,
        settings=settings,
        breaks=breaks,
        eligible=eligible,
        first_ambiguity_m=first_m,
        phase_m=np.where(eligible, phase_m - first_m, 0.0),
        code_m=code_m,
        phase_variance_m2=weights.phase_variance_m2(arc, settings),
        code_noise_m2=np.where(has_code, code_noise_m2, np.inf),
        phase_trust=np.ones(len(starts)),
        code_trust=code_fits.astype(float),
    )


def _flag_fitting_codes(arc: Arc, residual_m: Scalars, noise_m2: Scalars, has_code: Flags) -> Flags:
    """Flag the codes whose residual is small, and whose track's mean residual is small too.

    Whole tracks can be metres off, which positions from that same code partly hide.
    """
    fits = has_code & (residual_m**2 < _FIRST_CODE_SIGMAS**2 * noise_m2)
    track = number_runs(changes(arc.tracks.lock))
    return fits & (np.abs(group_mean(track, residual_m, fits))[track] < _CODE_TRACK_LIMIT_M)


def _first_ambiguities_m(
    arc: Arc, starts: Flags, eligible: Flags, residual_m: Scalars, settings: Solver
) -> Scalars:
    """Return the a priori value of each observation's ambiguity: the mean of LC - PC.

    The mean is over the `eligible` rows of each ambiguity, whose first row `starts` flags. Where it
    is over `point_outlier_m` from the mean of the phases' `residual_m`, the code is far off, and
    the latter mean is taken.
    """
    run = number_runs(starts)
    from_code_m = -group_mean(run, arc.tracks.level_m, eligible)
    from_positions_m = group_mean(run, residual_m, eligible)
    far_off = np.abs(from_code_m - from_positions_m) > settings.point_outlier_m
    return np.nan_to_num(np.where(far_off, from_positions_m, from_code_m))[run]


def reweight(fit: Fit) -> Fit:
    """Solve the fit again after one round of variance estimation and of robust weighting.

    The variances are estimated only if `weighting` is "estimated".
    """
    problem = fit.problem
    redundancy = fit.adjustment.redundancy().clip(0.02, 1)
    if problem.settings.weighting == "estimated":
        problem = _estimate_variances(fit, redundancy)
    rescaled = replace(fit, problem=problem)
    phase_trust = _phase_trust(rescaled, redundancy)
    code_trust = _code_trust(rescaled)
    return Fit.solve(replace(problem, phase_trust=phase_trust, code_trust=code_trust))


def _standardised_phase_residuals(fit: Fit, redundancy: Scalars) -> Scalars:
    """Return each phase residual over its own standard deviation, under the weights that it had."""
    trust = fit.problem.phase_trust
    variance_ratio = redundancy**2 + redundancy * (1 - redundancy) / np.maximum(trust, 1e-6)
    variance_ratio = np.where(trust > 0, variance_ratio, 2.0)
    return fit.phase_residual_m / np.sqrt(fit.problem.phase_variance_m2 * variance_ratio)


def _estimate_variances(fit: Fit, redundancy: Scalars) -> Problem:
    """Return the fit's problem, with the phases' and codes' variances scaled to their residuals."""
    old = fit.problem
    phase = _standardised_phase_residuals(fit, redundancy)
    informative = old.eligible & (redundancy > 0.1)
    code = fit.code_residual_m / np.sqrt(old.code_noise_m2)
    has_code = old.code_noise_m2 < np.inf
    phase_factor = weights.variance_factor(old.arc, phase, informative, by_satellite=True)
    code_factor = weights.variance_factor(old.arc, code, has_code, by_satellite=False)
    return replace(
        old,
        phase_variance_m2=old.phase_variance_m2 * phase_factor,
        code_noise_m2=old.code_noise_m2 * code_factor,
    )


def _phase_trust(fit: Fit, redundancy: Scalars) -> Scalars:
    """Return each phase's robust weight factor, from 0 to 1, given its residual.

    A bad phase spreads to its epoch's other residuals, so only the worst newly loses weight.
    `redundancy` holds the phases' redundancy numbers.
    """
    grid = fit.problem.arc.grid
    trust = fit.problem.phase_trust
    standardised = _standardised_phase_residuals(fit, redundancy)
    size = grid.spread(np.abs(standardised) * fit.used * (trust == 1))
    accused = grid.gather(size == size.max(axis=0)) | (trust < 1)
    return np.where(accused, weights.robust_factor(standardised, fit.problem.settings), 1.0)


def _code_trust(fit: Fit) -> Scalars:
    """Return each code's robust weight factor, from 0 to 1, given its residual.

    The factors stay as they are if robust weighting is switched off.
    """
    problem = fit.problem
    settings = fit.problem.settings
    if not settings.robust_sigmas:
        return problem.code_trust
    sigma_m = np.sqrt(problem.code_noise_m2 + settings.code_bias_m**2)
    return weights.robust_factor(fit.code_residual_m / sigma_m, settings)


def refine_code_biases(fit: Fit) -> Fit:
    """Estimate the code biases again, together with the phases, and return the fit without them.

    Point positions alone cannot tell the biases from the orbit where the arc is short or the sky is
    one-sided, and the codes would then pull the orbit off.
    """
    arc, adjustment = fit.problem.arc, fit.adjustment
    biases = CodeBiases(arc.sampling.tracks, fit.problem.settings)
    if biases.are_known:
        return fit
    size = len(biases.day)
    number = biases.number[arc.rows]
    weight = adjustment.code_weight / weights.correlation_factor(fit.problem.settings)

    # Days share no unknown, so one solution serves the k-th bias of every day.
    first_of_day = run_bounds(changes(biases.day))[0]
    place = np.arange(size) - first_of_day
    normal = np.zeros((size, size))
    for k in range(place.max() + 1):
        partial = (place[number] == k) * 1.0
        unexplained = partial - adjustment.solve(0 * partial, partial).explained_m
        rows = np.flatnonzero(np.isin(first_of_day, first_of_day[place == k]))
        normal[rows, first_of_day[rows] + k] = group_sum(number, weight * unexplained, size)[rows]

    removed_m = np.zeros(size)
    removed_m[biases.number] = arc.sampling.code_bias_m
    prior_weight = np.linalg.inv(biases.prior_m2)
    right_side = group_sum(number, weight * fit.code_residual_m, size) - prior_weight @ removed_m
    change_m = np.linalg.solve(normal + prior_weight, right_side)[biases.number]
    arc = replace(arc, sampling=arc.sampling.without_code_biases(change_m))
    return replace(fit, problem=replace(fit.problem, arc=arc)).corrected(code_m=change_m[arc.rows])


def remove_code_offset(fit: Fit) -> Fit:
    """Estimate how far sideways the code's own phase centre lies, and return the fit without that.

    Phase fixes a constant cross-track shift only weakly, so that offset would move the orbit.
    """
    adjustment = fit.adjustment
    sideways = fit.problem.arc.model.sight_in_body[:, 1]
    unexplained = sideways - adjustment.solve(0 * sideways, sideways).explained_m
    weighted = adjustment.code_weight * sideways
    offset_m = weighted @ fit.code_residual_m / (weighted @ unexplained + _CODE_OFFSET_SIGMA_M**-2)
    return fit.corrected(code_m=offset_m * sideways)
