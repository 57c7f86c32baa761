"""A fit's positions with their covariance and `usable`, and its residuals with their reasons."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import (
    Axes,
    Flags,
    Integers,
    Scalars,
    Vectors,
    median,
)
from kinorb.geodesy.time import MINUTE_NS
from kinorb.preprocess.reasons import Reason, Reasons, drop
from kinorb.solve.errors import PhaseErrors
from kinorb.solve.misfit import (
    RAISED_LEVEL,
    flag_surrounding_epochs,
    rejected_share,
    residual_level,
    scale_error,
    sums_around,
    time_offset,
)
from kinorb.solve.problem import Fit
from kinorb.solve.propagation import epoch_covariances
from kinorb.solve.reliability import reliable
from kinorb.solve.weights import correlation_factor, usable_sigma_m

# At these residual levels, of the arc's median and of one epoch, the orbit is decimetres off.
_UNFIT_ARC_LEVEL = 2.0
_UNFIT_LEVEL = 3.0

_MOST_REJECTED = 0.4  # the share of the phases around a usable epoch

# How far a known fault, and an undetected slip, may move a usable epoch: in limits on its sigma.
_KNOWN_SHIFT_FACTOR = 0.5
_UNSEEN_SHIFT_FACTOR = 4.0

# Within this time of an epoch, residuals may have this many times the arc's variance by chance.
_LOCAL_REACH_NS = 5 * MINUTE_NS
_NORMAL_LOCAL_EXCESS = 2.0


@dataclass(frozen=True, kw_only=True)
class Positions(Rows):
    """The solved position and clock of each epoch, with their covariance and quality flags."""

    position_m: Vectors  # of the centre of mass
    clock_m: Scalars
    covariance_m2: Axes
    noise_m2: Axes  # the part of it that is white from epoch to epoch
    satellites: Integers  # the number whose phase was used
    usable: Flags
    residual_level: Scalars  # see misfit.residual_level
    time_offset_s: Scalars  # see misfit.time_offset
    scale_error: Scalars  # see misfit.scale_error
    unfit: Flags  # one of these three is too large
    precise: Flags  # the formal error is within its limit
    reliable: Flags  # no undetected slip can have moved it far, and few phases were rejected
    attitude_measured: Flags

    def unusable(self) -> dict[str, int]:
        """Return the number of epochs that are not usable, for each of the three reasons."""
        weak = ~self.usable & ~self.unfit
        return {
            "data does not fit": int(self.unfit.sum()),
            "a slip could hide": int(np.sum(weak & ~self.reliable)),
            "large formal error": int(np.sum(weak & self.reliable)),
        }


@dataclass(frozen=True, kw_only=True)
class Residuals(Rows):
    """The phase and code residuals of every observation at the epochs, and why any was dropped.

    Values are NaN where an observation got no equation.
    """

    prn: Integers
    phase_m: Scalars
    code_m: Scalars
    code_bias_m: Scalars  # estimated from the data, and taken out of the code
    sigma_m: Scalars  # of the phase, as it was weighted
    azimuth_deg: Scalars
    elevation_deg: Scalars
    ambiguity: Integers  # -1 for none
    reason: Reasons


def assess_positions(fit: Fit, reduction: Scalars | None, errors: PhaseErrors) -> Positions:
    """Return the fit's positions with their covariance, and decide which of them are usable.

    A position is usable if its formal error is within the limit, the data around it fit the model,
    few phases near it were rejected, and no undetected slip can have moved it far. `reduction`
    comes from integer constraints: see Adjustment.position_cofactors.
    """
    arc = fit.problem.arc
    settings = fit.problem.settings
    level = residual_level(fit)
    timing = time_offset(fit, level)
    scale = scale_error(fit, level)

    # The covariance: the phases' errors, plus those common to all satellites.
    shift_m = timing.shift_m + scale.shift_m
    common_m2 = settings.common_sigma_m**2 * np.eye(3) + shift_m[:, :, None] * shift_m[:, None, :]
    attitude_m2 = arc.model.attitude_covariance_m2
    common_m2 += attitude_m2
    from_phases_m2, noise_m2 = epoch_covariances(errors, arc.states.time_ns)

    # The three tests of `usable`: formal error, fit of the data, and reliability.
    limit_m = usable_sigma_m(arc, settings)
    precise = np.einsum("eii->e", _precision_m2(fit, reduction) + common_m2) <= limit_m**2
    precise &= np.einsum("eii->e", attitude_m2) <= (_KNOWN_SHIFT_FACTOR * limit_m) ** 2
    shifted = timing.typical_m + scale.typical_m > _KNOWN_SHIFT_FACTOR * limit_m
    unfit = flag_surrounding_epochs(arc, shifted | _flag_unfit_levels(level))
    safe = reliable(fit, _UNSEEN_SHIFT_FACTOR * limit_m) & (rejected_share(fit) < _MOST_REJECTED)
    return Positions(
        time_ns=arc.states.time_ns,
        position_m=arc.states.position_m + fit.estimate.correction_m[:3].T,
        clock_m=arc.states.clock_m + fit.estimate.correction_m[3],
        covariance_m2=from_phases_m2 + common_m2 + settings.antenna_sigma_m**2 * np.eye(3),
        noise_m2=noise_m2,
        satellites=arc.grid.count(fit.used),
        usable=precise & safe & ~unfit,
        residual_level=level,
        time_offset_s=timing.size,
        scale_error=scale.size,
        unfit=unfit,
        precise=precise,
        reliable=safe,
        attitude_measured=arc.model.attitude_measured,
    )


def _flag_unfit_levels(level: Scalars) -> Flags:
    """Flag the epochs whose residual level is too high for a usable position.

    The limit is 3, or 1.5 if the arc's median level is over 2: where all of the arc is bad, an hour
    that looks a little better is not to be trusted.
    """
    return level > (RAISED_LEVEL if median(level) > _UNFIT_ARC_LEVEL else _UNFIT_LEVEL)


def _precision_m2(fit: Fit, reduction: Scalars | None) -> Axes:
    """Return each position's formal 3 x 3 covariance from the adjustment alone.

    It says how well the data determine each epoch. It is scaled to the residuals, and allows for
    the errors' correlation in time. `reduction` comes from integer constraints, as in
    Adjustment.position_cofactors.
    """
    from_epoch, from_ambiguities = fit.adjustment.position_cofactors(reduction)
    cofactors = from_epoch + correlation_factor(fit.problem.settings) * from_ambiguities
    return fit.unit_variance * local_variance_factor(fit)[:, None, None] * cofactors


def local_variance_factor(fit: Fit) -> Scalars:
    """Return, for each epoch, a factor of at least 1 on its variances, from the residuals near it.

    It exceeds 1 where those within five minutes have over twice the arc's variance, as after a
    fault that no test detected.
    """
    arc = fit.problem.arc
    squares = fit.used * fit.phase_residual_m**2 / fit.problem.phase_variance_m2
    count = np.maximum(arc.grid.count(fit.used), 4)[arc.grid.epoch]
    freedom = sums_around(arc, fit.used * (1 - 4 / count), _LOCAL_REACH_NS)
    variance = sums_around(arc, squares, _LOCAL_REACH_NS) / (freedom + 1)
    return np.maximum(variance / (_NORMAL_LOCAL_EXCESS * fit.unit_variance), 1)


def collect_residuals(fit: Fit) -> Residuals:
    """Return the residuals of all sampled observations, with the reason why any is unused."""
    arc = fit.problem.arc
    settings = fit.problem.settings
    fit_reason = np.zeros(len(arc.rows), dtype=np.uint8)
    drop(fit_reason, arc.model.elevation_deg < settings.min_elevation_deg, Reason.LOW_ELEVATION)
    drop(fit_reason, ~fit.problem.eligible, Reason.UNSTEADY_PHASE)
    drop(fit_reason, ~fit.used, Reason.PHASE_OUTLIER)
    too_few = arc.grid.count(fit.used) < settings.min_satellites
    drop(fit_reason, too_few[arc.grid.epoch], Reason.TOO_FEW_SATELLITES)
    reason = arc.sampled.reason.copy()
    reason[arc.rows] = fit_reason

    def full_column(values: Scalars, known: Flags | bool = True) -> Scalars:
        """Return a column for all sampled observations: `values` where `known`, and else NaN."""
        column = np.full(len(reason), np.nan)
        column[arc.rows] = np.where(known, values, np.nan)
        return column

    ambiguity = np.full(len(reason), -1)
    ambiguity[arc.rows[fit.used]] = fit.adjustment.ambiguity[fit.used]
    solved = ~too_few[arc.grid.epoch]
    return Residuals(
        time_ns=arc.sampled.time_ns,
        prn=arc.sampled.prn,
        phase_m=full_column(fit.phase_residual_m, solved & fit.problem.eligible),
        code_m=full_column(fit.code_residual_m, solved & np.isfinite(fit.problem.code_noise_m2)),
        code_bias_m=arc.sampling.code_bias_m,
        sigma_m=full_column(np.maximum(fit.adjustment.phase_weight, 1e-12) ** -0.5, fit.used),
        azimuth_deg=full_column(arc.model.azimuth_deg),
        elevation_deg=full_column(arc.model.elevation_deg),
        ambiguity=ambiguity,
        reason=reason,
    )
