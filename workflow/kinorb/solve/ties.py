"""Tie the tracks of each GPS satellite to each other by whole cycles.

Without a bias product a satellite's bias is unknown, but it is slow: between two of its tracks on
one day, the ambiguity changes by nearly whole narrow lanes. The integers are searched together,
applied as weighted constraints, and only if the data make them far likelier than no integers.
"""

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, changes, number_runs
from kinorb.geodesy.time import DAY_NS
from kinorb.solve.lanes import (
    Ambiguities,
    Constraint,
    Pairing,
    ambiguities_of,
    narrow_lanes,
    wide_lanes,
)
from kinorb.solve.problem import Fit

_CHAINS = 32
_MIN_LOG_RATIO = 7.0  # chance gives this less than once in a thousand


def tie_tracks(fit: Fit, fixed_days: Integers) -> list[Constraint]:
    """One constraint for each day that passes. It takes the mean of the likeliest chains."""
    settings, tracks = fit.problem.settings, fit.problem.arc.tracks
    pairing = Pairing(_successive, settings.tie_sigma_m, settings.tie_walk_m, _CHAINS)
    is_fixed = np.isin(tracks.time_ns // DAY_NS, fixed_days)
    constraints = []
    for day in ambiguities_of(fit, np.where(is_fixed, np.nan, tracks.wide_lane_cycles)).by_day():
        wide = wide_lanes(day, number_runs(changes(day.prn, day.signals)))
        lanes = narrow_lanes(fit, wide, pairing)
        if lanes.log_ratio > _MIN_LOG_RATIO:
            misfit = lanes.found.shares @ lanes.found.misfits
            constraints.append(lanes.constraint(misfit, np.ones(len(misfit), dtype=bool)))
    return constraints


def _successive(ambiguities: Ambiguities, _: Scalars) -> tuple[Integers, Integers]:
    later = np.flatnonzero(~changes(ambiguities.prn, ambiguities.signals))
    return later, later - 1
