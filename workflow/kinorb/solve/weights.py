"""The variances of phase and code: as given, or estimated from the residuals."""

import numpy as np

from kinorb.geodesy.arrays import Flags, Integers, Scalars, group_median, median
from kinorb.geodesy.constellations import carriers_of, system_index
from kinorb.settings import Solver
from kinorb.solve.arc import Arc

_CODE_TO_PHASE_NOISE = 150.0  # a first guess, as the residuals then set the code's weights
_ELEVATION_BIN_DEG = 7.5
_PRIOR_COUNT = 30  # a group of this many residuals counts half against all residuals
_LEAST_FACTOR = 0.01  # on a variance: data without noise must not get endless weight
_COARSE_CLOCK_ALLOWANCE = 15.0  # on the limit for usable epochs, in typical clock errors


def receiver_noise_m2(elevation_deg: Scalars, settings: Solver) -> Scalars:
    """Return the variance of the receiver's phase noise at these elevations.

    It has the usual shape: a constant part, and one whose sigma grows as 1/sin(elevation).
    """
    sine = np.sin(np.radians(np.maximum(elevation_deg, 3.0)))
    return settings.phase_sigma_m**2 * (1 + 0.5 / sine**2) / 2


def phase_variance_m2(arc: Arc, settings: Solver) -> Scalars:
    """Return each phase's a priori variance: the chosen weighting, plus the GNSS products' errors.

    Each weighting has `phase_sigma_m` at 45°.
    """
    elevation_deg = arc.model.elevation_deg
    if settings.weighting == "paper":
        cosine = np.cos(np.radians(np.minimum(elevation_deg, settings.weight_cap_deg)))
        noise_m2 = settings.phase_sigma_m**2 * 2 * cosine**2
    elif settings.weighting == "sine":
        noise_m2 = settings.phase_sigma_m**2 / 2 / np.sin(np.radians(elevation_deg.clip(1))) ** 2
    else:
        noise_m2 = receiver_noise_m2(elevation_deg, settings)
    return noise_m2 + _products_variance_m2(arc, yaw_mask=settings.yaw_mask)


def expected_variance_m2(arc: Arc, settings: Solver) -> Scalars:
    """Return the variance that receiver and products should give each phase, however weighted."""
    noise_m2 = receiver_noise_m2(arc.model.elevation_deg, settings)
    return noise_m2 + _products_variance_m2(arc, yaw_mask=True)


def _products_variance_m2(arc: Arc, *, yaw_mask: bool) -> Scalars:
    """Return each phase's variance from interpolating the GNSS orbits and clocks.

    With `yaw_mask`, that of an unknown yaw is added where a transmitter is off its nominal one.
    """
    # An unknown yaw moves the antenna around its axis, and winds the phase up by part of a cycle.
    wind_up_m = carriers_of(arc.tracks.prn).narrow_lane_m / 4
    yaw_m2 = (arc.gps.yaw_lever_m * arc.model.sin_nadir) ** 2 + wind_up_m**2
    interpolation_m2 = arc.gps.clock_variance_m2 + arc.gps.orbit_sigma_m**2
    return interpolation_m2 + yaw_m2 * (arc.gps.off_yaw & yaw_mask)


def usable_sigma_m(arc: Arc, settings: Solver) -> float:
    """Return the largest 3D formal error that a usable epoch may have.

    It is `max_sigma_m`, plus 15 times the median error of the interpolated GNSS clocks.
    """
    clock_sigma_m = median(arc.gps.clock_variance_m2) ** 0.5
    return settings.max_sigma_m + _COARSE_CLOCK_ALLOWANCE * clock_sigma_m


def correlation_factor(settings: Solver) -> float:
    """Return the factor, at least 1, by which an ambiguity's variance exceeds its cofactor.

    An ambiguity averages errors that last for `correlation_s`, which spans this many epochs.
    """
    return max(settings.correlation_s / settings.interval_s, 1.0)


def code_noise_m2(arc: Arc, settings: Solver) -> Scalars:
    """Return each code's a priori noise variance, from its elevation."""
    return _CODE_TO_PHASE_NOISE**2 * receiver_noise_m2(arc.model.elevation_deg, settings)


def variance_factor(arc: Arc, normalised: Scalars, used: Flags, *, by_satellite: bool) -> Scalars:
    """Estimate the factor by which each observation's variance must grow to match the residuals.

    It is a function of elevation, of the constellation and, with `by_satellite`, of the
    transmitter. `normalised` are residuals in their own sigmas, of which only the `used` count.
    Medians keep blunders out.
    """
    size = np.where(used, np.abs(normalised), np.nan)
    elevation_bin = arc.model.elevation_deg.clip(-_ELEVATION_BIN_DEG, 89) / _ELEVATION_BIN_DEG + 1
    sigma = _group_sigma(elevation_bin.astype(np.int64), size)
    factor = np.exp(np.interp(elevation_bin - 0.5, np.arange(len(sigma)), np.log(sigma)))
    system = system_index(arc.tracks.prn)
    if system[0] != system[-1]:  # the rows are sorted by satellite
        factor *= _group_sigma(system, size / factor)[system]
    if by_satellite:
        factor *= _group_sigma(arc.tracks.prn, size / factor)[arc.tracks.prn]
    return factor**2


def _group_sigma(group: Integers, size: Scalars) -> Scalars:
    """Return each group's robust sigma, drawn towards that of all where the group is small.

    `size` holds the absolute residuals, with NaN for those that do not count.
    """
    groups = int(group.max()) + 1
    count = np.bincount(group[np.isfinite(size)], minlength=groups)
    if not count.any():
        return np.ones(groups)
    log_sigma = np.log(np.fmax(1.4826 * group_median(group, size, groups), np.sqrt(_LEAST_FACTOR)))
    return np.exp(
        (count * log_sigma + _PRIOR_COUNT * np.average(log_sigma, weights=count))
        / (count + _PRIOR_COUNT)
    )


def robust_factor(normalised: Scalars, settings: Solver) -> Scalars:
    """Return the robust weight factor of each standardised residual (the IGG-III function).

    It is 1 up to `robust_sigmas`, and falls to 0 at `outlier_sigmas`. If `robust_sigmas` is 0, all
    factors are 1.
    """
    keep = settings.robust_sigmas
    reject = max(settings.outlier_sigmas, 1.01 * settings.robust_sigmas)
    if not keep:
        return np.ones(len(normalised))
    size = np.clip(np.abs(normalised), keep, reject)
    return keep / size * ((reject - size) / (reject - keep)) ** 2
