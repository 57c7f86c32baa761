"""The whole solution of an arc, from tracks to positions with their quality."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.models.antenna import variation_m
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import estimate_map
from kinorb.solve.arc import require_epochs, set_up
from kinorb.solve.fit import fit_arc, reweighted, without_code_offset
from kinorb.solve.linearise import Receiver
from kinorb.solve.quality import Positions, Residuals, positions_of, residuals_of
from kinorb.solve.ties import Ties, tie_tracks


@dataclass(frozen=True)
class Solution:
    positions: Positions
    residuals: Residuals
    ties: int
    clock_step_s: float  # the longest that GPS clocks are interpolated over, rare cases aside
    antenna_map: Antenna | None  # if it was estimated here

    @classmethod
    def empty(cls) -> "Solution":
        positions = Positions.empty(position_m=(3,), covariance_m2=(3, 3))
        return cls(positions, Residuals.empty(), 0, 0.0, None)


def solve_arc(
    tracks: Tracks,
    products: Products,
    receiver: Receiver,
    settings: Solver,
    span_ns: tuple[int, int],
) -> Solution:
    """A receiver that comes without an antenna map gets one from this arc, if that is set."""
    fit = fit_arc(
        set_up(tracks, products, receiver, settings, span_ns), products, receiver, settings
    )
    own_map = None
    if settings.antenna_map and receiver.antenna_map is None:
        own_map = estimate_map([fit.problem], receiver.satellite.name, settings)
    if own_map is not None:
        model = fit.problem.arc.model
        pattern_m = variation_m(own_map, model.azimuth_deg, 90 - model.elevation_deg)
        fit = fit.corrected(phase_m=pattern_m)
    if settings.iterations:
        fit = reweighted(fit)
    if settings.use_code:
        fit = without_code_offset(fit)
    ties = tie_tracks(fit) if settings.tie_tracks else Ties(fit)

    positions, residuals = positions_of(ties.fit, ties.reduction), residuals_of(ties.fit)
    require_epochs(residuals.reason)
    return Solution(
        positions.take(positions.satellites >= settings.min_satellites),
        residuals.take(np.argsort(residuals.time_ns, kind="stable")),
        ties.count,
        float(np.sort(fit.problem.arc.gps.clock_step_s)[-1 - len(fit.used) // 100]),
        own_map,
    )
