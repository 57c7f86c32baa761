"""The check that code and phase measure the same range, so that PC - LC stays level."""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import changes, median, robust_sigma
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.preprocess.tracks import Tracks

_STEP_NS = 120 * SECOND_NS
_FEWEST_STEPS = 10
_SIGMAS = 6.0  # beyond which a drift is significant


@dataclass(frozen=True)
class Divergence:
    """The scale error and the drift by which the phases diverge from the codes.

    The rate of LC - PC is `scale` times the range rate, plus `drift_m_s`. The drift is zero unless
    it is significant. Half a day of data gives the scale to some 1e-8.
    """

    scale: float = 0.0
    drift_m_s: float = 0.0


def estimate_divergence(tracks: Tracks) -> Divergence:
    """Estimate the scale error and the drift of the phases against the codes.

    The rate of LC - PC is fitted as a line in the range rate, through the medians of the rising and
    of the setting satellites. Both results are zero if there is too little data.
    """
    stride = max(_STEP_NS // max(sampling_ns(tracks.time_ns[:1000]), 1), 1)
    rows = np.flatnonzero(np.isfinite(tracks.phase_m - tracks.code_m))[::stride]
    same_lock = ~changes(tracks.lock[rows])[1:]
    before, after = rows[:-1][same_lock], rows[1:][same_lock]
    step_s = (tracks.time_ns[after] - tracks.time_ns[before]) / SECOND_NS
    range_m_s = (tracks.code_m[after] - tracks.code_m[before]) / step_s
    excess_m_s = (tracks.phase_m[after] - tracks.phase_m[before]) / step_s - range_m_s
    if len(step_s) < _FEWEST_STEPS:
        return Divergence()

    rising = range_m_s <= median(range_m_s)
    spread_m_s = median(range_m_s[~rising]) - median(range_m_s[rising])
    if not spread_m_s > 0:
        return Divergence()
    scale = (median(excess_m_s[~rising]) - median(excess_m_s[rising])) / spread_m_s
    rest_m_s = excess_m_s - scale * range_m_s
    drift_m_s = median(rest_m_s)
    limit_m_s = _SIGMAS * robust_sigma(rest_m_s - drift_m_s) / len(step_s) ** 0.5
    # The drift is the line's value at a range rate of zero. An antenna that looks backwards sees
    # only receding satellites, and the slope's error then adds to that of the drift.
    limit_m_s *= np.hypot(1, 2 * median(range_m_s) / spread_m_s)
    if abs(drift_m_s) > limit_m_s:
        return Divergence(scale, drift_m_s)
    return Divergence(scale)
