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
from kinorb.validate.laser_points import LaserResiduals, by_pass

MIN_PASSES, MIN_STATIONS = 6, 3
_MIN_SCATTER_M = 0.01  # no station's ranges and model are trusted to better than this
# In units of a station's scatter: an error of position along the three axes, and one of range.
_OF_A_PASS = np.array([1.0, 1.0, 1.0, 0.5])
_OF_A_STATION = np.array([0.3, 0.3, 0.3, 0.7])
_OF_A_POINT = 0.5
_ROUNDS, _SPANS = 4, MIN_PASSES


@dataclass(frozen=True)
class OrbitOffsets:
    offset_m: Vectors  # orbit minus truth; NaN with too few passes or stations
    sigma_m: Vectors
    passes: int
    stations: int
    points: int

    def figures(self) -> dict[str, float]:
        """The columns of slr_offsets."""
        names = [f"{prefix}{name}_m" for prefix in ("", "sigma_") for name in DIRECTIONS]
        counts = {"passes": self.passes, "stations": self.stations, "points": self.points}
        return (
            dict(zip(names, [*self.offset_m.tolist(), *self.sigma_m.tolist()], strict=True))
            | counts
        )


def orbit_offsets(residuals: LaserResiduals, settings: Laser) -> OrbitOffsets:
    """Generalised least squares over the used points.

    The points of a pass share the orbit's error at that time, and the passes of a station share
    its bias and the error of its coordinates. So more points of one pass, or more passes of one
    station, soon add nothing. Each station is weighted by its scatter about the fit.
    """
    rows, passes = by_pass(residuals, settings)
    used = residuals.take(rows)
    stations = number_runs(changes(used.station))
    pass_count, station_count = (int(number.max(initial=-1)) + 1 for number in (passes, stations))
    offset_m, sigma_m = np.full((2, 3), np.nan)
    if pass_count >= MIN_PASSES and station_count >= MIN_STATIONS:
        normals = _station_normals(used, passes, stations)
        scatter_m = np.ones(station_count)
        for _ in range(_ROUNDS):
            offset_m, _ = _solved(normals, scatter_m)
            scatter_m = _scatter_m(used.residual_m + used.sight @ offset_m, passes, stations)
        offset_m, sigma_m = _solved(normals, scatter_m)
        sigma_m = np.maximum(sigma_m, _jackknife_sigma_m(used, passes, stations, scatter_m))
    return OrbitOffsets(offset_m, sigma_m, pass_count, station_count, len(used))


def significant_offsets(
    figures: Mapping[str, float | None], settings: Laser | None = None
) -> list[str]:
    """The directions in which a row of slr_offsets lies significantly beyond the floor."""
    rules = settings or Laser()

    def excess_m(name: str) -> float:
        offset_m, sigma_m = figures[f"{name}_m"], figures[f"sigma_{name}_m"]
        if offset_m is None or sigma_m is None:
            return 0.0
        return abs(offset_m) - rules.offset_sigmas * sigma_m

    return [name for name in DIRECTIONS if excess_m(name) > rules.offset_floor_m]


def _station_normals(used: LaserResiduals, passes: Integers, stations: Integers) -> Scalars:
    """For each station, at unit scatter: the weighted products of partials and residuals."""
    terms = np.column_stack([-used.sight, np.ones(len(used)), used.residual_m]) / _OF_A_POINT
    pass_starts = np.flatnonzero(changes(passes))
    of_passes = np.add.reduceat(terms[:, :, None] * terms[:, None, :], pass_starts)
    of_passes = _with_shared_errors(of_passes, _OF_A_PASS)
    of_stations = np.add.reduceat(of_passes, np.flatnonzero(changes(stations[pass_starts])))
    return _with_shared_errors(of_stations, _OF_A_STATION)


def _with_shared_errors(normals: Scalars, sigma: Scalars) -> Scalars:
    """Eliminate from each group's normal equations four random effects with these sigmas."""
    constrained = normals[:, :4, :4] + np.diag(sigma**-2)
    return normals - normals[:, :, :4] @ np.linalg.solve(constrained, normals[:, :4])


def _solved(normals: Scalars, scatter_m: Scalars) -> tuple[Vectors, Vectors]:
    total = np.tensordot(scatter_m**-2, normals, 1)
    # The tie of 100 m only keeps a direction that no range sees from being singular.
    covariance_m2 = np.linalg.inv(total[:3, :3] + np.eye(3) / 100**2)
    return covariance_m2 @ total[:3, 4], np.sqrt(np.diag(covariance_m2))


def _scatter_m(left_m: Scalars, passes: Integers, stations: Integers) -> Scalars:
    """Each station's RMS over its passes, with that of all counting as three passes more."""
    square_m2 = group_mean(passes, left_m**2, np.ones(len(left_m)))
    square_m2 *= len(square_m2) / (len(square_m2) - 3)  # the fit has taken three passes' worth
    station = stations[changes(passes)]
    total_m2 = group_sum(station, square_m2) + 3 * square_m2.mean()
    return np.sqrt(total_m2 / (np.bincount(station) + 3)).clip(_MIN_SCATTER_M)


def _jackknife_sigma_m(
    used: LaserResiduals, passes: Integers, stations: Integers, scatter_m: Scalars
) -> Vectors:
    """From leaving out each span of time in turn, which shows errors that outlast a pass."""
    rank = np.argsort(np.argsort(used.time_ns[changes(passes)]))
    span = (rank * _SPANS // len(rank))[passes]
    offsets_m = []
    for kept in span != np.arange(_SPANS)[:, None]:
        normals = _station_normals(used.take(kept), passes[kept], stations[kept])
        present = stations[kept][changes(stations[kept])]
        offsets_m.append(_solved(normals, scatter_m[present])[0])
    return np.sqrt((_SPANS - 1) * np.var(offsets_m, axis=0))
