"""The whole solution of an arc, from tracks to positions with their quality."""

from dataclasses import dataclass, field

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.constellations import system_index, systems_of
from kinorb.models.antenna import receiver_variation_m
from kinorb.models.biases import choose_phase_biases
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import estimate_map
from kinorb.solve.arc import Arc, require_epochs, set_up_equations
from kinorb.solve.errors import PhaseErrors, phase_errors
from kinorb.solve.fit import fit_arc, refine_code_biases, remove_code_offset, reweight
from kinorb.solve.fixing import Fixing, Verdicts, fix_ambiguities
from kinorb.solve.lanes import HALF, Constraint, apply_constraints
from kinorb.solve.linearise import Receiver
from kinorb.solve.problem import Fit
from kinorb.solve.quality import (
    Positions,
    Residuals,
    assess_positions,
    collect_residuals,
    local_variance_factor,
)
from kinorb.solve.sky import MisplacedSky, check_sky
from kinorb.solve.system_offsets import remove_system_offsets
from kinorb.solve.ties import tie_tracks


@dataclass(frozen=True)
class Solution:
    """The kinematic orbit of an arc, with its residuals and the record of how it was solved."""

    positions: Positions
    residuals: Residuals
    ties: int  # the number of pairs of tracks that are tied by whole cycles
    # By constellation letter: the longest that its clocks are interpolated over, rare cases aside.
    clock_step_s: dict[str, float]
    antenna_map: Antenna | None  # if it was estimated here
    fixed: frozenset[int] = frozenset()  # the fixed ambiguities, numbered as in the residuals
    verdicts: Verdicts = field(default_factory=dict)  # of ambiguity resolution
    half_cycles: bool = False  # whether any constraint is in half cycles
    gps_attitude_share: float = 0.0  # of the observations whose GNSS attitude the products give
    errors: PhaseErrors = field(default_factory=PhaseErrors.none)
    sky: MisplacedSky | None = None  # if many signals came from behind the antenna
    # How far each further constellation's phase centre was found along the boresight, by its name.
    system_offsets_m: dict[str, float] = field(default_factory=dict)
    margins: Positions | None = None  # the nearest usable ones beyond each end of the span

    @classmethod
    def empty(cls) -> "Solution":
        """Return a solution with no epochs and no residuals."""
        positions = Positions.empty(position_m=(3,), covariance_m2=(3, 3), noise_m2=(3, 3))
        return cls(positions, Residuals.empty(), 0, {}, None)


def solve_arc(
    tracks: Tracks,
    products: Products,
    receiver: Receiver,
    settings: Solver,
    span_ns: tuple[int, int],
) -> Solution:
    """Solve the kinematic orbit of a span from its screened tracks.

    The float solution comes first. As the settings ask, ambiguities are then fixed on the days
    whose phase biases allow it, and on other days each transmitter's tracks are tied by whole
    cycles. If `settings.antenna_map` is set and the receiver comes without a map, one is estimated
    from this arc. Raises UnsolvableError if the data give no orbit.
    """
    arc = set_up_equations(tracks, products, receiver, settings, span_ns)

    # The float solution.
    fit = fit_arc(arc, products, receiver, settings)
    estimated_map = None
    if settings.antenna_map and receiver.antenna_map is None:
        estimated_map = estimate_map([fit.problem], receiver.satellite.name, settings)
    if estimated_map is not None:
        fit = _apply_antenna_map(fit, estimated_map)
    if settings.use_code:
        fit = refine_code_biases(fit)
    if settings.iterations:
        fit = reweight(fit)
    if settings.use_code:
        fit = remove_code_offset(fit)

    # Integer constraints: ambiguity resolution where there are phase biases, and else ties.
    biases = (
        choose_phase_biases(products.biases, products.clocks) if settings.fix_ambiguities else None
    )
    fixing = Fixing(fit) if biases is None else fix_ambiguities(fit, biases)
    ties = tie_tracks(fixing.fit, fixing.days) if settings.tie_tracks else []
    constraints = fixing.constraints + ties
    fit, reduction = apply_constraints(fixing.fit, constraints)
    fit, system_offsets_m = remove_system_offsets(fit, reduction)

    # Residuals, error model, covariance and quality.
    residuals = collect_residuals(fit)
    require_epochs(residuals.reason)
    errors = phase_errors(fit, constraints, local_variance_factor(fit))
    positions = assess_positions(fit, reduction, errors)

    gps = fit.problem.arc.gps
    return Solution(
        positions=positions.take(positions.satellites >= settings.min_satellites),
        residuals=residuals.take(np.argsort(residuals.time_ns, kind="stable")),
        ties=sum(tie.pairs.shape[1] for tie in ties),
        clock_step_s=longest_clock_steps_s(fit.problem.arc),
        antenna_map=estimated_map,
        fixed=_constrained_ambiguities(fixing.constraints),
        verdicts=fixing.verdicts,
        half_cycles=any(constraint.step == HALF for constraint in constraints),
        gps_attitude_share=float(gps.attitude_given.mean()),
        errors=errors,
        sky=check_sky(fit.problem.arc),
        system_offsets_m=system_offsets_m,
    )


def longest_clock_steps_s(arc: Arc) -> dict[str, float]:
    """Return the 99th percentile of the clock records' spacing, by constellation letter."""
    system = system_index(arc.tracks.prn)
    return {
        one.letter: float(
            np.quantile(arc.gps.clock_step_s[system == one.index], 0.99, method="higher")
        )
        for one in systems_of(arc.tracks.prn)
    }


def _apply_antenna_map(fit: Fit, antenna_map: Antenna) -> Fit:
    """Return the fit solved again, with the map's phase centre variations out of the phases."""
    prn, model = fit.problem.arc.tracks.prn, fit.problem.arc.model
    pattern_m = receiver_variation_m(antenna_map, prn, model.azimuth_deg, model.elevation_deg)
    return fit.corrected(phase_m=pattern_m)


def _constrained_ambiguities(constraints: list[Constraint]) -> frozenset[int]:
    """Return the numbers of the ambiguities that are in any pair of these constraints."""
    return frozenset(
        number for constraint in constraints for number in constraint.pairs.ravel().tolist()
    )
