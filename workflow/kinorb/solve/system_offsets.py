"""The offset of each further constellation's phase centre from that of the first one.

An antenna's phase centre moves along its boresight with the frequency, and each constellation's
transmitting antennas give its products a scale of their own, which looks the same. Left in, these
would make the orbit rise and sink with the mix of satellites in view.
"""

from dataclasses import replace

import numpy as np

from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.constellations import system_index, systems_of
from kinorb.solve.problem import Fit
from kinorb.solve.weights import correlation_factor

# A priori, by our rule: the size of the ionosphere-free difference between two bands' phase centres
# that lie a centimetre apart.
_OFFSET_SIGMA_M = 0.02


def remove_system_offsets(fit: Fit, reduction: Scalars | None) -> tuple[Fit, dict[str, float]]:
    """Estimate the further constellations' offsets along the boresight, and take them out.

    Returns the fit without them, and each offset (m) by its constellation's name. `reduction` is
    that of the integer constraints which the fit already has.
    """
    problem, adjustment = fit.problem, fit.adjustment
    prn = problem.arc.tracks.prn
    further = systems_of(prn[fit.used])[1:]
    if not further:
        return fit, {}
    along_boresight = -np.sin(np.radians(problem.arc.model.elevation_deg))
    partials = np.array([along_boresight * (system_index(prn) == one.index) for one in further])
    responses = [adjustment.solve(partial, 0.0, reduction) for partial in partials]
    unexplained = partials - [one.explained_m + one.ambiguity_m for one in responses]

    weight = adjustment.phase_weight / (fit.unit_variance * correlation_factor(problem.settings))
    normal = (weight * partials) @ unexplained.T + np.eye(len(further)) / _OFFSET_SIGMA_M**2
    offsets_m = np.linalg.solve(normal, (weight * partials) @ fit.phase_residual_m)

    removed_m = offsets_m @ partials
    change = adjustment.solve(removed_m, 0.0, reduction)
    estimate = replace(
        fit.estimate,
        correction_m=fit.estimate.correction_m - change.correction_m,
        explained_m=fit.estimate.explained_m - change.explained_m,
        ambiguity_m=fit.estimate.ambiguity_m - change.ambiguity_m,
    )
    problem = replace(
        problem, phase_m=problem.phase_m - removed_m, pattern_m=problem.pattern_m + removed_m
    )
    names = [system.name for system in further]
    return Fit(problem, adjustment, estimate), dict(zip(names, offsets_m.tolist(), strict=True))
