"""Tie the tracks of each transmitter to each other by whole cycles.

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
    collect_ambiguities,
    resolve_narrow_lanes,
    resolve_wide_lanes,
)
from kinorb.solve.problem import Fit

_CHAINS = 32  # of integer choices that the search keeps
_MIN_LOG_RATIO = 7.0  # the log likelihood ratio to pass; by chance, under once in a thousand


def tie_tracks(fit: Fit, fixed_days: Integers) -> list[Constraint]:
    """Return integer constraints between successive tracks of each transmitter, one for a day.

    A day gets none if it fails the likelihood ratio test, or is among `fixed_days` (days since
    1970). A constraint takes the mean of the likeliest candidate sets of integers, weighted by
    likelihood.
    """
    settings = fit.problem.settings
    tracks = fit.problem.arc.tracks
    pairing = Pairing(_pair_successive_tracks, settings.tie_sigma_m, settings.tie_walk_m, _CHAINS)
    is_fixed = np.isin(tracks.time_ns // DAY_NS, fixed_days)
    ambiguities = collect_ambiguities(fit, np.where(is_fixed, np.nan, tracks.wide_lane_cycles))
    constraints = []
    for day in ambiguities.split_by_day():
        wide = resolve_wide_lanes(day, number_runs(changes(day.prn, day.signals)))
        lanes = resolve_narrow_lanes(fit, wide, pairing)
        if lanes.log_ratio > _MIN_LOG_RATIO:
            misfit = lanes.search.shares @ lanes.search.misfits
            constraints.append(lanes.build_constraint(misfit, np.ones(len(misfit), dtype=bool)))
    return constraints


def _pair_successive_tracks(ambiguities: Ambiguities, _: Scalars) -> tuple[Integers, Integers]:
    """Pair each ambiguity with the one before it of the same satellite and signals.

    Returns the row indices of the later and of the earlier ones. The covariance is not needed.
    """
    later = np.flatnonzero(~changes(ambiguities.prn, ambiguities.signals))
    return later, later - 1
