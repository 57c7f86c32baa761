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
    group_sum,
)
from kinorb.geodesy.time import MINUTE_NS
from kinorb.preprocess.reasons import Reason, Reasons, drop
from kinorb.solve.fit import Fit
from kinorb.solve.reliability import reliable
from kinorb.solve.ties import correlation_factor
from kinorb.solve.weights import usable_sigma_m

_UNSEEN_SHIFT_FACTOR = 4.0  # an unseen slip may move a usable epoch by this many limits: 1 m
_LOCAL_REACH_NS, _NORMAL_LOCAL_EXCESS = 5 * MINUTE_NS, 2.0


@dataclass(frozen=True, kw_only=True)
class Positions(Rows):
    position_m: Vectors  # of the centre of mass
    clock_m: Scalars
    covariance_m2: Axes
    satellites: Integers
    usable: Flags
    attitude_measured: Flags


@dataclass(frozen=True, kw_only=True)
class Residuals(Rows):
    """Every observation at the epochs. NaN where it got no equation."""

    prn: Integers
    phase_m: Scalars
    code_m: Scalars
    sigma_m: Scalars  # of the phase, as it was weighted
    azimuth_deg: Scalars
    elevation_deg: Scalars
    ambiguity: Integers  # -1 for none
    reason: Reasons


def positions_of(fit: Fit, reduction: Scalars | None) -> Positions:
    """`reduction` comes from integer constraints: see Adjustment.position_cofactors."""
    arc, settings, unit_variance = fit.problem.arc, fit.problem.settings, fit.unit_variance()
    own, from_ambiguities = fit.adjustment.position_cofactors(reduction)
    scale = np.maximum(unit_variance, _local_variance(fit) / _NORMAL_LOCAL_EXCESS)
    covariance_m2 = scale[:, None, None] * (own + correlation_factor(settings) * from_ambiguities)
    covariance_m2 += settings.common_sigma_m**2 * np.eye(3)
    limit_m = usable_sigma_m(arc, settings)
    precise = np.trace(covariance_m2, axis1=1, axis2=2) <= limit_m**2
    return Positions(
        time_ns=arc.states.time_ns,
        position_m=arc.states.position_m + fit.estimate.correction_m[:3].T,
        clock_m=arc.states.clock_m + fit.estimate.correction_m[3],
        covariance_m2=covariance_m2,
        satellites=arc.grid.count(fit.used),
        usable=precise & reliable(fit, unit_variance, _UNSEEN_SHIFT_FACTOR * limit_m),
        attitude_measured=arc.model.attitude_measured,
    )


def _local_variance(fit: Fit) -> Scalars:
    """The variance of unit weight around each epoch, where a fault that slipped through shows."""
    grid, time_ns = fit.problem.arc.grid, fit.problem.arc.states.time_ns
    squares = fit.used * fit.phase_residual_m**2 / fit.problem.phase_variance_m2
    freedom = np.maximum(grid.count(fit.used) - 4, 0)
    sums = np.cumsum([np.append(0, group_sum(grid.epoch, squares)), np.append(0, freedom)], axis=1)
    first, last = np.searchsorted(time_ns, [time_ns - _LOCAL_REACH_NS, time_ns + _LOCAL_REACH_NS])
    total, freedom = sums[:, last] - sums[:, first]
    return total / (freedom + 1)


def residuals_of(fit: Fit) -> Residuals:
    arc, settings = fit.problem.arc, fit.problem.settings
    why = np.zeros(len(arc.rows), dtype=np.uint8)
    drop(why, arc.model.elevation_deg < settings.min_elevation_deg, Reason.LOW_ELEVATION)
    drop(why, ~fit.problem.eligible, Reason.UNSTEADY_PHASE)
    drop(why, ~fit.used, Reason.PHASE_OUTLIER)
    too_few = arc.grid.count(fit.used) < settings.min_satellites
    drop(why, too_few[arc.grid.epoch], Reason.TOO_FEW_SATELLITES)
    reason = arc.sampled.reason.copy()
    reason[arc.rows] = why

    def everywhere(values: Scalars, known: Flags | bool = True) -> Scalars:
        column = np.full(len(reason), np.nan)
        column[arc.rows] = np.where(known, values, np.nan)
        return column

    ambiguity = np.full(len(reason), -1)
    ambiguity[arc.rows[fit.used]] = fit.adjustment.ambiguity[fit.used]
    solved = ~too_few[arc.grid.epoch]
    return Residuals(
        time_ns=arc.sampled.time_ns,
        prn=arc.sampled.prn,
        phase_m=everywhere(fit.phase_residual_m, solved & fit.problem.eligible),
        code_m=everywhere(fit.code_residual_m, solved & np.isfinite(fit.problem.code_noise_m2)),
        sigma_m=everywhere(np.maximum(fit.adjustment.phase_weight, 1e-12) ** -0.5, fit.used),
        azimuth_deg=everywhere(arc.model.azimuth_deg),
        elevation_deg=everywhere(arc.model.elevation_deg),
        ambiguity=ambiguity,
        reason=reason,
    )
