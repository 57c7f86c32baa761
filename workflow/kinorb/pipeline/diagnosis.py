"""Judge a solution: refuse one without a usable epoch, and say what limits the others."""

import numpy as np

from kinorb.errors import warn
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.transmitters import Products
from kinorb.pipeline.solution_tables import Result
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import Tracks
from kinorb.solve.arc import UnsolvableError
from kinorb.solve.orbit import Solution

_PRODUCT_GAPS = ("no GPS orbit", "no GPS clock", "no GPS antenna")


def diagnosed(solution: Solution, tracks: Tracks, products: Products) -> Solution:
    if not solution.positions.usable.any():
        used = solution.residuals.reason == Reason.USED
        raise UnsolvableError(
            f"no epoch is usable: the formal errors are too large, with an LC RMS of "
            f"{rms(solution.residuals.phase_m[used]):.3f} m. Phase needs a span of 20 minutes or "
            "more; if that RMS is large, check the time system and the phases' units"
        )
    _warn_of_limits(solution, tracks, products)
    return solution


def _warn_of_limits(solution: Solution, tracks: Tracks, products: Products) -> None:
    """What makes this orbit worse or shorter than the user may expect."""
    if solution.clock_step_s > 30:
        warn(
            f"GPS clocks of {products.clocks.files} are {solution.clock_step_s:g} s apart. The "
            "weights allow for interpolating them, but clocks at 30 s give a far better orbit"
        )
    if (step_s := products.orbits.step_ns.max() / SECOND_NS) > 900:
        warn(f"GPS orbits of {products.orbits.files} are {step_s:g} s apart; 900 s is needed")
    if (share := np.mean(tracks.civil_code[tracks.reason == Reason.USED])) > 0.01:
        warn(
            f"{share:.0%} of the codes in {tracks.files} are civil ones (C1 or L2C) for want of P1 "
            "or P2. Each GPS satellite's P1-C1 bias is left in them: up to about 0.7 m, or 1.8 m "
            "in PC. Ambiguities absorb it, so positions change by millimetres"
        )


def warn_of_product_gaps(result: Result) -> None:
    left_out = result.orbit.metadata["summary"]["epochs_left_out"]
    for why in _PRODUCT_GAPS:
        if why in left_out:
            warn(f"{left_out[why]} epochs are left out: {why}, and kinorb does not extrapolate")
