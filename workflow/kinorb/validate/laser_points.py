"""Laser residuals as they pass between jobs, and their passes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Vectors, changes, number_runs
from kinorb.geodesy.time import SECOND_NS
from kinorb.settings import Laser


@dataclass(frozen=True, kw_only=True)
class LaserResiduals(Rows):
    station: Labels
    wavelength_m: Scalars
    residual_m: Scalars  # observed minus computed, one-way; NaN where it cannot be computed
    elevation_deg: Scalars
    azimuth_deg: Scalars
    sight: Vectors  # from the station to the satellite: radial, along-track, cross-track
    station_frame: Labels  # as the files name them; empty if they do not
    orbit_frame: Labels
    loading_applied: Flags
    reason: Labels

    @classmethod
    def empty(cls, **shapes: tuple[int, ...]) -> Self:
        return super().empty(**{"sight": (3,), **shapes})


def by_pass(residuals: LaserResiduals, settings: Laser) -> tuple[Integers, Integers]:
    """The rows without a reason, in order of station and time, and the number of each's pass."""
    rows = np.flatnonzero(residuals.reason == "")
    rows = rows[np.lexsort([residuals.time_ns[rows], residuals.station[rows]])]
    gap = np.diff(residuals.time_ns[rows], prepend=0) > settings.pass_gap_s * SECOND_NS
    return rows, number_runs(changes(residuals.station[rows]) | gap)
