"""The orbit's mean radial, along-track and cross-track error, as laser ranges see it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import (
    Integers,
    Scalars,
    Vectors,
    changes,
    group_mean,
    group_sum,
    number_runs,
)
from kinorb.settings import Laser
from kinorb.validate.compare import DIRECTIONS
from kinorb.validate.laser_points import LaserResiduals, group_by_pass

# With fewer of either, no offset is estimated.
MIN_PASSES = 6
MIN_STATIONS = 3
_MIN_SCATTER_M = 0.01  # no station's ranges and model are trusted to better than this
# The errors that the points of a pass, or of a station, share: one of position along each of the
# three axes, and one of range. All sigmas are in units of the station's scatter.
_PASS_SIGMAS = np.array([1.0, 1.0, 1.0, 0.5])
_STATION_SIGMAS = np.array([0.3, 0.3, 0.3, 0.7])
_POINT_SIGMA = 0.5
_ROUNDS = 4  # of estimating the stations' scatter anew
_JACKKNIFE_SPANS = MIN_PASSES


@dataclass(frozen=True)
class OrbitOffsets:
    """An orbit's mean radial, along-track and cross-track error, as laser ranges see it."""

    offset_m: Vectors  # orbit minus truth; NaN with too few passes or stations
    sigma_m: Vectors
    passes: int
    stations: int
    points: int

    def figures(self) -> dict[str, float]:
        """Return the offsets, their sigmas and the counts, by their column names in slr_offsets."""
        names = [f"{prefix}{name}_m" for prefix in ("", "sigma_") for name in DIRECTIONS]
        counts = {"passes": self.passes, "stations": self.stations, "points": self.points}
        return (
            dict(zip(names, [*self.offset_m.tolist(), *self.sigma_m.tolist()], strict=True))
            | counts
        )


def orbit_offsets(residuals: LaserResiduals, settings: Laser) -> OrbitOffsets:
    """Estimate the orbit's mean radial, along-track and cross-track error from laser residuals.

    The estimate is by generalised least squares over the used points. The points of a pass share
    the orbit's error at that time, and the passes of a station share its bias and the error of its
    coordinates. So more points of one pass, or more passes of one station, soon add nothing. Each
    station is weighted by its scatter about the fit. Offsets and sigmas are NaN with fewer than six
    passes or three stations.
    """
    rows, passes = group_by_pass(residuals, settings)
    used = residuals.take(rows)
    stations = number_runs(changes(used.station))
    pass_count, station_count = (int(number.max(initial=-1)) + 1 for number in (passes, stations))
    offset_m, sigma_m = np.full((2, 3), np.nan)
    if pass_count >= MIN_PASSES and station_count >= MIN_STATIONS:
        normals = _station_normals(used, passes, stations)
        scatter_m = np.ones(station_count)
        for _ in range(_ROUNDS):
            offset_m, _ = _solve_offset(normals, scatter_m)
            scatter_m = _scatter_m(used.residual_m + used.sight @ offset_m, passes, stations)
        offset_m, sigma_m = _solve_offset(normals, scatter_m)
        sigma_m = np.maximum(sigma_m, _jackknife_sigma_m(used, passes, stations, scatter_m))
    return OrbitOffsets(offset_m, sigma_m, pass_count, station_count, len(used))


def significant_offsets(
    figures: Mapping[str, float | None], settings: Laser | None = None
) -> list[str]:
    """Return the directions, such as "radial", in which the orbit's offset is significant.

    `figures` is a row of slr_offsets. An offset is significant if it exceeds `offset_floor_m` by
    more than `offset_sigmas` times its sigma.
    """
    rules = settings or Laser()

    def excess_m(name: str) -> float:
        """Return the size of the offset in this direction, less `offset_sigmas` of its sigmas."""
        offset_m, sigma_m = figures[f"{name}_m"], figures[f"sigma_{name}_m"]
        if offset_m is None or sigma_m is None:
            return 0.0
        return abs(offset_m) - rules.offset_sigmas * sigma_m

    return [name for name in DIRECTIONS if excess_m(name) > rules.offset_floor_m]


def _station_normals(used: LaserResiduals, passes: Integers, stations: Integers) -> Scalars:
    """Return each station's normal equations at unit scatter, with shared errors eliminated.

    Each is a 5 x 5 matrix of the weighted products of the three offsets' partials, a range bias's
    partial and the residuals. The shared errors are those of position and range that the points of
    a pass, or of a station, have in common. `passes` and `stations` number each point's pass and
    station.
    """
    terms = np.column_stack([-used.sight, np.ones(len(used)), used.residual_m]) / _POINT_SIGMA
    pass_starts = np.flatnonzero(changes(passes))
    pass_normals = np.add.reduceat(terms[:, :, None] * terms[:, None, :], pass_starts)
    pass_normals = _eliminate_shared_errors(pass_normals, _PASS_SIGMAS)
    station_normals = np.add.reduceat(pass_normals, np.flatnonzero(changes(stations[pass_starts])))
    return _eliminate_shared_errors(station_normals, _STATION_SIGMAS)


def _eliminate_shared_errors(normals: Scalars, sigma: Scalars) -> Scalars:
    """Eliminate from each group's normal equations four random effects with these sigmas.

    A group is a pass or a station. The effects are the errors that its points share: three of
    position and one of range, which are the first four unknowns. The matrices keep their shape.
    """
    constrained = normals[:, :4, :4] + np.diag(sigma**-2)
    return normals - normals[:, :, :4] @ np.linalg.solve(constrained, normals[:, :4])


def _solve_offset(normals: Scalars, scatter_m: Scalars) -> tuple[Vectors, Vectors]:
    """Solve the stations' normal equations, weighted by their scatter, for offset and sigma."""
    total = np.tensordot(scatter_m**-2, normals, 1)
    # The tie of 100 m only keeps a direction that no range sees from being singular.
    covariance_m2 = np.linalg.inv(total[:3, :3] + np.eye(3) / 100**2)
    return covariance_m2 @ total[:3, 4], np.sqrt(np.diag(covariance_m2))


def _scatter_m(postfit_m: Scalars, passes: Integers, stations: Integers) -> Scalars:
    """Return each station's scatter: the RMS over its passes of the residuals after the fit.

    The RMS of all stations counts as three more passes of each.
    """
    square_m2 = group_mean(passes, postfit_m**2, np.ones(len(postfit_m)))
    square_m2 *= len(square_m2) / (len(square_m2) - 3)  # the fit has taken three passes' worth
    station = stations[changes(passes)]
    total_m2 = group_sum(station, square_m2) + 3 * square_m2.mean()
    return np.sqrt(total_m2 / (np.bincount(station) + 3)).clip(_MIN_SCATTER_M)


def _jackknife_sigma_m(
    used: LaserResiduals, passes: Integers, stations: Integers, scatter_m: Scalars
) -> Vectors:
    """Estimate the offset's sigma by leaving out each span of time in turn.

    The passes are split by time into six spans of about equal count, which shows errors that
    outlast a pass. `scatter_m` is each station's scatter, by which it is weighted.
    """
    rank = np.argsort(np.argsort(used.time_ns[changes(passes)]))
    span = (rank * _JACKKNIFE_SPANS // len(rank))[passes]
    offsets_m = []
    for left_out in range(_JACKKNIFE_SPANS):
        kept = span != left_out
        normals = _station_normals(used.take(kept), passes[kept], stations[kept])
        present = stations[kept][changes(stations[kept])]
        offsets_m.append(_solve_offset(normals, scatter_m[present])[0])
    return np.sqrt((_JACKKNIFE_SPANS - 1) * np.var(offsets_m, axis=0))
