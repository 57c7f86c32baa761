"""The white and the correlated part of the phases' errors, from the residuals' variogram.

Unlike the autocovariance, a variogram loses nothing to the ambiguities, which take up each track's
mean.
"""

from collections.abc import Callable

import numpy as np

from kinorb.geodesy.arrays import Scalars, number_runs
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.solve.epochs import EpochBlocks
from kinorb.solve.problem import Fit

_LONGEST_LAG_S = 1000.0
_FEWEST_PAIRS = 30
_SHORTEST_CORRELATION = 3  # epochs; what fades faster looks like white noise
_SLOW_SHARES = np.linspace(0, 1, 11)  # how much of the slow errors' variogram may show
_LEAST_WHITE_SHARE = 0.01  # keeps the white part positive definite


def estimate_variance_components(
    fit: Fit, variance_m2: Scalars, slow_variogram: Callable[[int], float]
) -> tuple[float, float, float]:
    """Fit white noise and a Gauss-Markov process to the variogram of the phase residuals.

    Returns the factor on `variance_m2` of the white part, that of the correlated part, and the
    latter's correlation time in seconds. `slow_variogram` gives the variogram of the slow errors
    (GNSS orbits, GNSS clocks and antenna patterns) at a lag in epochs. As much of it as shows is
    left to them, so that it does not count twice. If the arc is too short to separate the two
    parts, each gets half.
    """
    step_s = (sampling_ns(fit.problem.arc.states.time_ns) or SECOND_NS) / SECOND_NS
    lag, variogram, pairs = _residual_variogram(fit, variance_m2, step_s)
    if len(lag) < 3:  # too short an arc to separate the parts
        half = max(fit.unit_variance, *variogram, 0) / 2
        return half, half, max(fit.problem.settings.correlation_s / 2, 1.0)
    # A lag's variogram has about one independent value in every lag's length of a track.
    weight = pairs / lag / variogram**2
    weight /= weight.sum()
    # Linear fits for each share of the slow errors, and each correlation time.
    rest = variogram - _SLOW_SHARES[:, None] * [slow_variogram(int(epochs)) for epochs in lag]
    times = np.geomspace(_SHORTEST_CORRELATION, lag[-1], 25)
    growth = 1 - np.exp(-lag / times[:, None])
    centred = growth - (growth @ weight)[:, None]
    correlated = np.maximum(rest * weight @ centred.T / (centred**2 @ weight + 1e-300), 0)
    unexplained = rest[:, None] - correlated[..., None] * growth
    white = np.maximum(unexplained @ weight, _LEAST_WHITE_SHARE * variogram[0])
    squares = (unexplained - white[..., None]) ** 2 @ weight
    best = np.unravel_index(squares.argmin(), squares.shape)
    return float(white[best]), float(correlated[best]), float(step_s * times[best[1]])


def _residual_variogram(
    fit: Fit, variance_m2: Scalars, step_s: float
) -> tuple[Scalars, Scalars, Scalars]:
    """Return lags in epochs, the phase residuals' variogram at each, and its number of pairs.

    The variogram is the residuals' squared change over a lag, divided by what white noise of
    `variance_m2` would give. `step_s` is the time between epochs. The lags are powers of two, and
    one with under 30 pairs is left out.
    """
    arc = fit.problem.arc
    grid = fit.problem.arc.grid
    # What white noise would give: the variance that each epoch's solution leaves in a residual.
    weight = grid.spread(fit.adjustment.phase_weight)
    basis = EpochBlocks(arc.design, weight).basis
    hat = np.einsum("ise,ite->ste", basis, basis * weight)
    from_epoch_m2 = np.einsum("ste,ste,te->se", hat, hat, grid.spread(variance_m2))
    expected = 1 - 2 * grid.gather(np.einsum("sse->se", hat))
    expected += grid.gather(from_epoch_m2) / variance_m2

    rows = np.flatnonzero(fit.used & (grid.count(fit.used) > 4)[grid.epoch])
    standardised = (fit.phase_residual_m / np.sqrt(variance_m2))[rows]
    expected = expected[rows]
    steps = np.rint((arc.tracks.time_ns[rows] - arc.states.time_ns[0]) / SECOND_NS / step_s)
    # Two rows are a lag apart in `place` only if they are that far apart on one track.
    place = steps + number_runs(fit.problem.starts)[rows] * 2.0**32
    points = []
    for lag in 2 ** np.arange(np.log2(max(_LONGEST_LAG_S / step_s, 4)) + 1e-9, dtype=int):
        paired = place[lag:] - place[:-lag] == lag
        count = paired.sum()
        if count >= _FEWEST_PAIRS:
            squares = paired @ (standardised[lag:] - standardised[:-lag]) ** 2
            # One more pair as expected keeps data without noise from a variance of zero.
            ratio = (squares + 1) / (paired @ (expected[lag:] + expected[:-lag]) + 1)
            points.append((lag, ratio, count))
    lags, variogram, pairs = np.reshape(points, (-1, 3)).T
    return lags, variogram, pairs
