"""The code biases that no product gives, estimated from the data for each day.

The receiver delays each constellation, and each pair of codes, by a bias of its own. A satellite
has a further one if it sends on a channel of its own (GLONASS), or if a civil code stands in for
the code that the clocks refer to. Ambiguities absorb these biases in the phases, but the point
positions, the slip search and the code observations need them out.
"""

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    changes,
    distinct,
    group_sum,
    robust_sigma,
)
from kinorb.geodesy.constellations import system_index, system_values
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.epochs import Cells, EpochBlocks, Grid
from kinorb.solve.point import RoughPoints

# A priori. CODE's P1-C1 biases reach 2 m in PC, and a receiver's may be a millisecond.
_SATELLITE_SIGMA_M = 3.0
_RECEIVER_SIGMA_M = 1e4
_KNOWN_SIGMA_M = 1e-3
_STEP_NS = 120 * SECOND_NS  # levelled phases have one error for a whole track, so few epochs do
_REWEIGHTINGS = 8
_CAUCHY_SIGMAS = 2.385  # the usual width of Cauchy's weight function, for 95 % efficiency


class CodeBiases:
    """The unknown code biases of some tracks: which one each row has, and how large they may be.

    `number` is the index of each row's bias, and `prior_m2` the biases' a priori covariance. The
    bias of each day's reference signals is zero, and so defines the receiver's clock.
    """

    def __init__(self, tracks: Tracks, settings: Solver) -> None:
        has_code = np.isfinite(tracks.code_m)
        signals, is_civil = _codes_of_tracks(tracks, has_code)
        is_own = system_values("channel_step", tracks.prn) > 0
        if settings.code_biases:
            is_own |= is_civil
        else:  # a constellation's codes count as one
            signals = system_index(tracks.prn)
        columns = [tracks.time_ns // DAY_NS, signals, np.where(is_own, tracks.prn, -1)]
        starts = changes(*columns)
        keys, index = np.unique(np.column_stack(columns)[starts], axis=0, return_inverse=True)
        self.number = index.ravel()[np.cumsum(starts) - 1]
        self.day, signals, owner = keys.T

        system = np.zeros(len(keys), np.int64)
        system[self.number] = system_index(tracks.prn)
        count = group_sum(self.number, has_code)
        is_reference = np.zeros(len(keys), dtype=bool)
        for day in distinct(self.day):
            ranking = np.lexsort([-count, owner >= 0, system, count == 0, self.day != day])
            is_reference |= (self.day == day) & (signals == signals[ranking[0]])
        shared = (self.day == self.day[:, None]) & (signals == signals[:, None]) & ~is_reference
        own_sigma_m = np.where(owner >= 0, _SATELLITE_SIGMA_M, _KNOWN_SIGMA_M)
        self.prior_m2 = shared * _RECEIVER_SIGMA_M**2 + np.diag(own_sigma_m**2)
        self.are_known = bool((is_reference & (owner < 0))[count > 0].all())
        self._time_ns = tracks.time_ns
        self._least_sigma_m = settings.code_bias_m

    def estimate_m(self, rows: Integers, grid: Grid, rough: RoughPoints) -> Scalars:
        """Estimate the biases together with the point positions, and return that of every row.

        `rows` are those of the tracks that the `rough` positions were solved from, on `grid`.
        """
        epoch_ns = grid.spread(self._time_ns[rows])[0, rough.solved]
        number = grid.spread(self.number[rows])[:, rough.solved]
        chosen = changes(epoch_ns // _STEP_NS)
        bias_m = np.zeros(len(self.day))
        for day in distinct(epoch_ns // DAY_NS):
            epochs = np.flatnonzero(chosen & (epoch_ns // DAY_NS == day))
            own = np.flatnonzero(self.day == day)
            bias_m[own] = _fit_robustly(
                rough.design.take(epochs, axis=-1),
                rough.misclosure.take(epochs, axis=-1),
                (number.take(epochs, axis=-1) - own[0]).clip(0),  # an empty cell has no weight
                self.prior_m2[np.ix_(own, own)],
                self._least_sigma_m,
            )
        return bias_m[self.number]


def _codes_of_tracks(tracks: Tracks, has_code: Flags) -> tuple[Integers, Flags]:
    """Return for each row its track's pair of codes, and whether that has an unknown civil bias.

    A row without a code of its own still has its track's level, and so that bias.
    """
    row_with_code = np.zeros(tracks.track.max() + 1, np.int64)
    row_with_code[tracks.track] = np.arange(len(tracks))
    row_with_code[tracks.track[has_code]] = np.flatnonzero(has_code)
    rows = row_with_code[tracks.track]
    return tracks.code_signals[rows], tracks.civil_code[rows]


def _fit_robustly(
    design: Cells, misclosure: Cells, number: Integers, prior_m2: Scalars, least_sigma_m: float
) -> Scalars:
    """Estimate biases by reweighted least squares, with each epoch's position and clock eliminated.

    `number` is the bias of each cell, and `prior_m2` the biases' a priori covariance. The weights
    follow the residuals' scatter, down to `least_sigma_m`.
    """
    size = len(prior_m2)
    present = design[3] > 0
    prior_weight = np.linalg.inv(prior_m2)
    bias_m = np.zeros(size)
    weight = present * 1.0
    for _ in range(_REWEIGHTINGS):
        residual_m = misclosure - bias_m[number]
        residual_m -= EpochBlocks(design, weight).fitted_values(weight * residual_m)
        sigma_m = max(robust_sigma(residual_m[present]), least_sigma_m)
        weight = present / (sigma_m**2 + (residual_m / _CAUCHY_SIGMAS) ** 2)

        blocks = EpochBlocks(design, weight)
        coupling = blocks.basis * weight
        absorbed = np.einsum("ise,ite->ste", coupling, coupling)
        pair = number[:, None] * size + number[None, :]
        normal = np.diag(group_sum(number.ravel(), weight.ravel(), size))
        normal -= group_sum(pair.ravel(), absorbed.ravel(), size**2).reshape(size, size)
        unexplained_m = misclosure - blocks.fitted_values(weight * misclosure)
        right_side = group_sum(number.ravel(), (weight * unexplained_m).ravel(), size)
        bias_m[:] = np.linalg.solve(normal + prior_weight, right_side)
    return bias_m
