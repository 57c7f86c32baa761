"""The record of laser ranging residuals that jobs exchange, and its grouping into passes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Vectors, changes, number_runs
from kinorb.geodesy.time import SECOND_NS
from kinorb.settings import Laser


@dataclass(frozen=True, kw_only=True)
class LaserResiduals(Rows):
    """An orbit's laser ranging residuals, with a row for each normal point."""

    station: Labels
    wavelength_m: Scalars
    residual_m: Scalars  # observed minus computed, one-way; NaN where it cannot be computed
    elevation_deg: Scalars
    azimuth_deg: Scalars
    sight: Vectors  # from the station to the satellite: radial, along-track, cross-track
    station_frame: Labels  # as the files name them; empty if they do not
    orbit_frame: Labels
    loading_applied: Flags
    reason: Labels  # empty for a point that is used

    @classmethod
    def empty(cls, **shapes: tuple[int, ...]) -> Self:
        """Return laser residuals without any row."""
        return super().empty(**{"sight": (3,), **shapes})


def group_by_pass(residuals: LaserResiduals, settings: Laser) -> tuple[Integers, Integers]:
    """Return the indices of the used points, by station and time, and the pass number of each."""
    rows = np.flatnonzero(residuals.reason == "")
    rows = rows[np.lexsort([residuals.time_ns[rows], residuals.station[rows]])]
    gap = np.diff(residuals.time_ns[rows], prepend=0) > settings.pass_gap_s * SECOND_NS
    return rows, number_runs(changes(residuals.station[rows]) | gap)
