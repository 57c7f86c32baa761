"""The float solution of an arc: slips, weights and the adjustment, in turn."""

from dataclasses import replace

import numpy as np

from kinorb.geodesy.arrays import Flags, Scalars, changes, group_mean, number_runs
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.models.transmitters import Products
from kinorb.settings import Solver
from kinorb.solve import weights
from kinorb.solve.arc import Arc, moved, without
from kinorb.solve.breaks import find_breaks
from kinorb.solve.culprits import bad_satellite
from kinorb.solve.linearise import Receiver
from kinorb.solve.misfit import timing_fits_better, timing_is_at_fault
from kinorb.solve.problem import Fit, Problem

__all__ = ["Fit", "Problem", "fit_arc", "reweighted", "without_code_offset"]

# A point position that is a metre off changes the ranges by this much between two epochs.
_POINT_POSITION_NOISE_M = 0.005
# Beyond these, the neglected second-order terms would pass a tenth of a millimetre.
_LINEAR_REACH_M, _LINEAR_DELAY_S = 60.0, 1e-4
_FIRST_CODE_SIGMAS = 6.0
_CODE_TRACK_LIMIT_M = 2.5
_CODE_OFFSET_SIGMA_M = 0.1
_MOST_BAD_SATELLITES, _MOST_SLIP_SEARCHES = 5, 3
_SETTLED_M, _UNSETTLED_SHARE = 0.5, 0.02


def fit_arc(arc: Arc, products: Products, receiver: Receiver, settings: Solver) -> Fit:
    """Where a GPS satellite proves bad, the arc is solved again from the start without it."""
    spacing_s = sampling_ns(arc.states.time_ns) / SECOND_NS
    if spacing_s > 1.1 * settings.interval_s:  # the data is sparser than the epochs asked for
        settings = replace(settings, interval_s=spacing_s)
    fit = _without_bad_satellites(arc, products, receiver, settings)
    for _ in range(settings.iterations):
        fit = reweighted(fit)
    return fit


def _without_bad_satellites(
    arc: Arc, products: Products, receiver: Receiver, settings: Solver
) -> Fit:
    fit = _without_slips(arc, products, receiver, settings)
    for count in range(_MOST_BAD_SATELLITES):
        if not (bad := bad_satellite(fit)).any():
            break
        # Wrong time tags make many tracks drift. Dropping those would only hide the fault.
        whole = None if count else _without_slips(arc, products, receiver, settings, drifts=False)
        if whole and timing_is_at_fault(whole):
            return whole
        arc = without(arc, bad, products, receiver, settings)
        fit = _without_slips(arc, products, receiver, settings)
        if whole and timing_fits_better(whole, fit):
            return whole
    return fit


def _without_slips(
    arc: Arc, products: Products, receiver: Receiver, settings: Solver, *, drifts: bool = True
) -> Fit:
    """Slips are sought about the point positions, and again about a first phase solution.

    If poor code left that solution metres off, they are sought about the second one too.
    """
    fit = Fit.of(_problem(arc, settings, None, drifts=False))
    correction_m, explained_m = fit.estimate.correction_m, fit.estimate.explained_m
    if (
        np.abs(correction_m).max() > _LINEAR_REACH_M
        or np.abs(arc.states.delay_s).max() > _LINEAR_DELAY_S
    ):
        # An epoch that phase does not determine keeps its point position.
        correction_m = correction_m * (arc.grid.count(fit.used) >= 4)
        arc, explained_m = moved(arc, correction_m, products, receiver, settings), 0 * explained_m
    for _ in range(_MOST_SLIP_SEARCHES):
        fit = Fit.of(_problem(arc, settings, explained_m, drifts=drifts))
        change_m, explained_m = fit.estimate.explained_m - explained_m, fit.estimate.explained_m
        if np.mean(_of_position_m(arc, change_m) > _SETTLED_M) < _UNSETTLED_SHARE:
            break
    return fit


def _of_position_m(arc: Arc, change_m: Scalars) -> Scalars:
    """The size of a change in the ranges, less what the clock takes."""
    epoch = arc.grid.epoch
    return np.abs(change_m - group_mean(epoch, change_m, np.ones(len(epoch)))[epoch])


def _problem(arc: Arc, settings: Solver, explained_m: Scalars | None, *, drifts: bool) -> Problem:
    """`explained_m` comes from a solution before, if there is one."""
    is_first = explained_m is None
    shift_m = 0.0 if explained_m is None else explained_m
    phase_m, code_m = arc.phase_misclosure_m, arc.code_misclosure_m
    noise_m2 = weights.receiver_noise_m2(arc.model.elevation_deg, settings)
    step_noise_m2 = noise_m2 + is_first * _POINT_POSITION_NOISE_M**2
    breaks = find_breaks(
        arc, phase_m - shift_m, step_noise_m2, settings, rejoin=not is_first, drifts=drifts
    )
    starts = breaks.starts
    eligible = ~breaks.unsteady & (arc.model.elevation_deg >= settings.min_elevation_deg)
    first_m = _first_ambiguities_m(arc, starts, eligible, phase_m - shift_m, settings)

    code_noise_m2 = weights.code_noise_m2(arc, settings)
    has_code = np.isfinite(code_m) & (arc.model.elevation_deg >= settings.min_elevation_deg)
    code_m = np.where(has_code, code_m, 0.0)
    code_fits = _fitting_code(arc, code_m - shift_m, code_noise_m2, has_code)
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
        code_trust=(code_fits & ~(is_first & arc.point_outlier)).astype(float),
    )


def _fitting_code(arc: Arc, residual_m: Scalars, noise_m2: Scalars, has_code: Flags) -> Flags:
    """Whole tracks can be metres off, which positions from that same code partly hide."""
    fits = has_code & (residual_m**2 < _FIRST_CODE_SIGMAS**2 * noise_m2)
    track = number_runs(changes(arc.tracks.lock))
    return fits & (np.abs(group_mean(track, residual_m, fits))[track] < _CODE_TRACK_LIMIT_M)


def _first_ambiguities_m(
    arc: Arc, starts: Flags, eligible: Flags, residual_m: Scalars, settings: Solver
) -> Scalars:
    """The mean of LC - PC, unless the positions show that the track's code is far off."""
    run = number_runs(starts)
    from_code_m = -group_mean(run, arc.tracks.level_m, eligible)
    from_positions_m = group_mean(run, residual_m, eligible)
    far_off = np.abs(from_code_m - from_positions_m) > settings.point_outlier_m
    return np.nan_to_num(np.where(far_off, from_positions_m, from_code_m))[run]


def reweighted(fit: Fit) -> Fit:
    """One round of variance estimation and of robust weights."""
    problem, redundancy = fit.problem, fit.adjustment.redundancy().clip(0.02, 1)
    if problem.settings.weighting == "estimated":
        problem = _with_estimated_variances(fit, redundancy)
    rescaled = replace(fit, problem=problem)
    trust = _phase_trust(rescaled, redundancy), _code_trust(rescaled)
    return Fit.of(replace(problem, phase_trust=trust[0], code_trust=trust[1]))


def _standardised_phase(fit: Fit, redundancy: Scalars) -> Scalars:
    """Residuals in their own sigmas, under the weights that they had."""
    trust = fit.problem.phase_trust
    spread = redundancy**2 + redundancy * (1 - redundancy) / np.maximum(trust, 1e-6)
    spread = np.where(trust > 0, spread, 2.0)
    return fit.phase_residual_m / np.sqrt(fit.problem.phase_variance_m2 * spread)


def _with_estimated_variances(fit: Fit, redundancy: Scalars) -> Problem:
    old = fit.problem
    phase, telling = _standardised_phase(fit, redundancy), old.eligible & (redundancy > 0.1)
    code, has_code = fit.code_residual_m / np.sqrt(old.code_noise_m2), old.code_noise_m2 < np.inf
    phase_factor = weights.variance_factor(old.arc, phase, telling, by_satellite=True)
    code_factor = weights.variance_factor(old.arc, code, has_code, by_satellite=False)
    return replace(
        old,
        phase_variance_m2=old.phase_variance_m2 * phase_factor,
        code_noise_m2=old.code_noise_m2 * code_factor,
    )


def _phase_trust(fit: Fit, redundancy: Scalars) -> Scalars:
    """A bad phase spreads to its epoch's other residuals, so only the worst newly loses weight."""
    grid, trust = fit.problem.arc.grid, fit.problem.phase_trust
    standardised = _standardised_phase(fit, redundancy)
    size = grid.spread(np.abs(standardised) * fit.used * (trust == 1))
    accused = grid.gather(size == size.max(axis=0)) | (trust < 1)
    return np.where(accused, weights.robust_factor(standardised, fit.problem.settings), 1.0)


def _code_trust(fit: Fit) -> Scalars:
    problem, settings = fit.problem, fit.problem.settings
    if not settings.robust_sigmas:
        return problem.code_trust
    sigma_m = np.sqrt(problem.code_noise_m2 + settings.code_bias_m**2)
    return weights.robust_factor(fit.code_residual_m / sigma_m, settings)


def without_code_offset(fit: Fit) -> Fit:
    """Estimate how far sideways the code's own phase centre lies, and take that out.

    Phase fixes a constant cross-track shift only weakly, so that offset would move the orbit.
    """
    adjustment, model = fit.adjustment, fit.problem.arc.model
    sideways = np.cos(np.radians(model.elevation_deg)) * np.sin(np.radians(model.azimuth_deg))
    unexplained = sideways - adjustment.solve(0 * sideways, sideways).explained_m
    weighted = adjustment.code_weight * sideways
    offset_m = weighted @ fit.code_residual_m / (weighted @ unexplained + _CODE_OFFSET_SIGMA_M**-2)
    return fit.corrected(code_m=offset_m * sideways)
