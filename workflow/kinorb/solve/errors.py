"""The errors of an arc's phases, in three parts: white, correlated along a track, and slow.

The first two are estimated from the residuals. No residual shows the third, which follows a rule.
docs/covariance.md has the equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import (
    Integers,
    Scalars,
    Vectors,
    changes,
    dot,
    length,
    number_runs,
    run_bounds,
    unit,
)
from kinorb.geodesy.constellations import carriers_of, system_values
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.solve.lanes import Constraint
from kinorb.solve.problem import Fit
from kinorb.solve.variogram import estimate_variance_components
from kinorb.solve.weights import correlation_factor, expected_variance_m2

_PATTERN_WAVES = np.arange(1, 5, dtype=np.float32)  # in a full turn across the antenna's sky
_SAMPLE = 5000  # phases, which are enough for a mean
_FREE_M = 1.0  # the sigma of the bias of an ambiguity that fits no integer


@dataclass(frozen=True, kw_only=True)
class PhaseErrors(Rows):
    """The error model of an arc's phases, from which the orbit's covariance can be rebuilt.

    These are the stored factors of the covariance: a row for each used phase, sorted by ambiguity.
    """

    prn: Integers
    ambiguity: Integers
    sight: Vectors  # Earth-fixed, to the transmitter
    weight: Scalars  # of the phase, and of its code, as they were adjusted
    code_weight: Scalars
    sigma_m: Scalars  # of the white and the correlated part together
    white_share: Scalars  # of their variance
    correlation_s: Scalars  # of a first-order Gauss-Markov process
    orbit_effect_m: Vectors  # on the range, of one sigma of the GNSS orbit along each axis
    clock_sigma_m: Scalars
    pattern_sigma_m: Scalars
    travel_rad: Scalars  # of the transmitter across the antenna's sky, along the track
    tie_sigma_m: Scalars  # of the ambiguity to its first value
    partner: Integers  # the ambiguity that an integer constraint links this one to, or -1
    link_sigma_m: Scalars  # the wander of the bias between the two
    bias_sigma_m: Scalars  # this ambiguity's own error in any constraint
    widening: Scalars  # of the cofactors that code and constraints give, as their errors last

    @classmethod
    def none(cls) -> "PhaseErrors":
        """Return an error model with no rows."""
        return cls.empty(sight=(3,), orbit_effect_m=(3,))

    def slow_m(self) -> Scalars:
        """Return the basis functions of the slow errors at each phase, as (row, term).

        A track's slow error is the sum of these terms, each times its own random number of unit
        variance. They stand for the GNSS orbit, the GNSS clock and the antenna patterns. A track's
        mean is left out: the ambiguity takes it up, and `bias_sigma_m` holds it.
        """
        since_s = (self.time_ns - self.time_ns.min()) / SECOND_NS
        revolution_s = system_values("revolution_s", self.prn)
        orbit_angle_rad = (2 * np.pi / revolution_s * since_s).astype(np.float32)
        products_m = np.vstack([self.orbit_effect_m.T, self.clock_sigma_m])
        waves = _PATTERN_WAVES[:, None] * self.travel_rad.astype(np.float32)
        pattern_m = self.pattern_sigma_m / np.sqrt(len(waves))
        cosines_and_sines_m = np.empty((2, len(products_m) + len(waves), len(self)))
        for terms, wave in zip(cosines_and_sines_m, (np.cos, np.sin), strict=True):
            np.multiply(products_m, wave(orbit_angle_rad), out=terms[: len(products_m)])
            np.multiply(pattern_m, wave(waves), out=terms[len(products_m) :])
        terms_m = cosines_and_sines_m.reshape(-1, len(self))

        # Subtract each track's weighted mean.
        first = np.flatnonzero(changes(self.ambiguity))
        count = np.diff(first, append=len(self))
        sums_m = np.add.reduceat(terms_m * self.weight, first, axis=1)
        terms_m -= np.repeat(sums_m / np.add.reduceat(self.weight, first), count, axis=1)
        return terms_m.T.copy()


def phase_errors(fit: Fit, constraints: Sequence[Constraint], excess: Scalars) -> PhaseErrors:
    """Estimate the error model of the fit's used phases, from its residuals and the settings.

    `excess` is a factor on each epoch's variances, above 1 where its residuals are unusually large.
    The integer `constraints` are recorded with the ambiguities that they link. Epochs with fewer
    than four used phases get no rows.
    """
    arc = fit.problem.arc
    settings = fit.problem.settings
    adjustment = fit.adjustment
    rows = np.flatnonzero(fit.used & (arc.grid.count(fit.used) >= 4)[arc.grid.epoch])
    rows = rows[np.argsort(adjustment.ambiguity[rows], kind="stable")]
    ambiguity = adjustment.ambiguity[rows]
    time_ns = arc.tracks.time_ns[rows]
    variance_m2 = _relative_variance_m2(fit) * excess[arc.grid.epoch]

    sight = arc.model.sight[rows]
    radial = unit(arc.gps.position_m[rows])
    # The clocks take up a GNSS orbit's radial error. What they leave counts as their own.
    transverse = sight - dot(sight, radial)[:, None] * radial
    # Left out of the model, wind-up is one more pattern: a quarter turn, spread evenly.
    prn = arc.tracks.prn[rows].astype(np.int64)
    wind_up_m = 0.0 if settings.wind_up else carriers_of(prn).narrow_lane_m / 4 / np.sqrt(12)
    orbit_sigma_m = settings.gps_orbit_sigma_m * system_values("orbit_error", prn)
    partner, link_m, bias_m = _links_by_ambiguity(constraints, adjustment.size)
    widening = np.full(len(rows), correlation_factor(settings))
    day = time_ns // DAY_NS
    for constraint in constraints:  # each holds for one day, which any of its ambiguities shows
        its_day = day[np.isin(ambiguity, constraint.links.pairs[0, :1])]
        widening[np.isin(day, its_day)] = constraint.scale

    def constant_column(value: Scalars | float) -> Scalars:
        """Return a column that holds this value, in single precision, for every row."""
        return np.full(len(rows), np.float32(value), dtype=np.float64)

    errors = PhaseErrors(
        time_ns=time_ns,
        prn=prn,
        ambiguity=ambiguity,
        sight=_round_mantissa(sight, 15),
        weight=_round_mantissa(adjustment.phase_weight[rows]),
        code_weight=_round_mantissa(adjustment.code_weight[rows], 5),
        sigma_m=np.sqrt(variance_m2[rows]),  # these three are estimated below
        white_share=constant_column(1.0),
        correlation_s=constant_column(0.0),
        orbit_effect_m=_round_mantissa(orbit_sigma_m[:, None] * transverse, 5),
        clock_sigma_m=constant_column(settings.gps_clock_sigma_m),
        pattern_sigma_m=constant_column(np.hypot(settings.pattern_sigma_m, wind_up_m)),
        travel_rad=_round_mantissa(_travel_rad(fit, rows), 11),
        tie_sigma_m=constant_column(settings.ambiguity_sigma_m),
        partner=partner[ambiguity],
        link_sigma_m=_round_mantissa(link_m)[ambiguity],
        bias_sigma_m=_round_mantissa(bias_m)[ambiguity],
        widening=_round_mantissa(widening, 15),
    )
    white, correlated, correlation_s = estimate_variance_components(
        fit, variance_m2, _slow_variogram(errors)
    )
    return replace(
        errors,
        sigma_m=_round_mantissa(np.sqrt(white + correlated) * errors.sigma_m),
        white_share=constant_column(white / (white + correlated)),
        correlation_s=constant_column(correlation_s),
    )


def _links_by_ambiguity(
    constraints: Sequence[Constraint], ambiguities: int
) -> tuple[Integers, Scalars, Scalars]:
    """Return each ambiguity's `partner`, `link_sigma_m` and `bias_sigma_m`, as in PhaseErrors.

    `ambiguities` is their number. One that no constraint holds gets -1 and zeros. One that fits no
    integer gets a `bias_sigma_m` of 1 m, which leaves it free.
    """
    partner = np.full(ambiguities, -1)
    link_m, bias_m = np.zeros((2, ambiguities))
    for constraint in constraints:
        links = constraint.links
        later, earlier = links.pairs
        partner[later] = earlier
        link_m[later] = links.wander_m
        bias_m[links.pairs] = links.track_sigma_m
        bias_m[links.odd] = _FREE_M
    return partner, link_m, bias_m


def _slow_variogram(errors: PhaseErrors) -> Callable[[int], float]:
    """Return a function that gives the slow errors' variogram at a lag in epochs.

    Slow errors are those of GNSS orbits, GNSS clocks and antenna patterns. The variogram is in
    units of the phases' variances, and is taken from a sample of the tracks.
    """
    track_stride = len(errors) // _SAMPLE + 1
    sample = errors.take(number_runs(changes(errors.ambiguity)) % track_stride == 0)
    slow_m = sample.slow_m()
    variance_m2 = sample.sigma_m**2

    def variogram_at(lag: int) -> float:
        """Return the slow errors' mean squared change over `lag` epochs, over the variances."""
        paired = sample.ambiguity[lag:] == sample.ambiguity[:-lag]
        change_m = slow_m[lag:] - slow_m[:-lag]
        ratio = dot(change_m, change_m) / (variance_m2[lag:] + variance_m2[:-lag])
        return float(paired @ ratio / max(paired.sum(), 1))

    return variogram_at


def _round_mantissa(values: Scalars, bits: int = 7) -> Scalars:
    """Round to this many bits of mantissa, so that the factors are stored small, and exactly."""
    dropped = 23 - bits
    pattern = values.astype(np.float32).view(np.uint32) + np.uint32(1 << (dropped - 1))
    return (pattern >> dropped << dropped).view(np.float32).astype(np.float64)


def _relative_variance_m2(fit: Fit) -> Scalars:
    """Return each phase's variance, up to one factor common to all, raised where it lost weight.

    Prescribed weights say nothing of the true errors, so the expected variances replace them.
    """
    problem = fit.problem
    variance_m2 = problem.phase_variance_m2
    if problem.settings.weighting != "estimated":
        variance_m2 = expected_variance_m2(problem.arc, problem.settings)
    return variance_m2 / np.where(fit.used, problem.phase_trust, 1.0)


def _travel_rad(fit: Fit, rows: Integers) -> Scalars:
    """Return how far each row's transmitter has moved across the antenna's sky on its track."""
    model = fit.problem.arc.model
    azimuth, elevation = np.radians([model.azimuth_deg[rows], model.elevation_deg[rows]], dtype="f")
    sideways = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    direction = np.vstack([sideways, np.sin(elevation)]).T.astype(np.float64)
    travel_rad = np.cumsum(length(np.diff(direction, axis=0, prepend=0)))
    return travel_rad - travel_rad[run_bounds(changes(fit.adjustment.ambiguity[rows]))[0]]
