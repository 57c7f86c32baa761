"""Removal of code biases from the tracks, and warnings of products that could not be used."""

from dataclasses import replace

import numpy as np

from kinorb.errors import warn
from kinorb.formats.bias_sinex import Biases
from kinorb.geodesy.arrays import Times, group_mean
from kinorb.geodesy.constellations import BY_LETTER, carriers_of, name_systems
from kinorb.geodesy.time import DAY_NS, iso, span_text
from kinorb.models.biases import SignalBiases, choose_phase_biases
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks
from kinorb.solve.fixing import Verdict
from kinorb.solve.orbit import Solution

_LEAST_ATTITUDE_SHARE = 0.5
_SAME_PRODUCT = "They must be of the same day and series as the clocks, and have the usual sign"
_WHY_FLOAT = {
    Verdict.NO_BIASES: "{files} has no phase biases of that date. Give each day's own file",
    Verdict.CIVIL_CODE: "the civil codes' biases are not known. Give a P1-C1 file with --biases",
    Verdict.WIDE_LANES: "the biases of {files} do not make the wide lanes whole. " + _SAME_PRODUCT,
    Verdict.NARROW_LANES: "the biases of {files} do not make the narrow lanes whole. "
    + _SAME_PRODUCT
    + ". Check the orbits and the ANTEX too. With half cycles, try a longer arc",
}


def remove_code_biases(tracks: Tracks, product: Biases | None) -> Tracks:
    """Return the tracks with every code reduced to the one that the precise clocks refer to.

    Each track's mean of code minus phase (`level_m`) and the wide lanes are corrected to match. A
    civil code whose bias is not known stays as it is, and stays marked in `civil_code`. Without a
    bias `product`, nothing changes.
    """
    if product is None or not len(tracks):
        return tracks
    biases = SignalBiases(product, tracks.prn, tracks.time_ns)
    civil_bias_m = biases.civil_code_m(tracks.code_signals)
    l1_m, l2_m = np.nan_to_num(civil_bias_m)
    carriers = carriers_of(tracks.prn)
    code_m = ionosphere_free(carriers, l1_m, l2_m)
    code_m += ionosphere_free(carriers, *biases.precise_code_m())
    wide_lane_m = melbourne_wubbena(carriers, 0 * l1_m, 0 * l2_m, l1_m, l2_m)  # zero phases
    level_m = np.nan_to_num(group_mean(tracks.track, code_m, np.isfinite(tracks.code_m)))
    return replace(
        tracks,
        code_m=tracks.code_m - code_m,
        level_m=tracks.level_m - level_m[tracks.track],
        wide_lane_cycles=tracks.wide_lane_cycles - wide_lane_m / carriers.wide_lane_m,
        civil_code=np.isnan(civil_bias_m.sum(axis=0)),
    )


def warn_of_unused_products(solution: Solution, products: Products) -> None:
    """Warn where the given biases or GNSS attitude could not be applied, and say why.

    That includes each day whose ambiguities stayed float although there are phase biases.
    """
    product = choose_phase_biases(products.biases, products.clocks)
    for verdict, why in _WHY_FLOAT.items():
        failed = [key for key, found in solution.verdicts.items() if found is verdict]
        if failed and product is not None:
            days = ", ".join(dict.fromkeys(iso(day * DAY_NS)[:10] for day, _ in failed))
            systems = name_systems(BY_LETTER[one] for one in dict.fromkeys(x for _, x in failed))
            warn(f"{systems} ambiguities of {days} stay float: {why.format(files=product.files)}")
    biases = products.biases
    if biases is not None and not (biases is product and solution.verdicts):
        _warn_of_other_dates(biases, solution.positions.time_ns)
    if products.attitude is not None and solution.gps_attitude_share < _LEAST_ATTITUDE_SHARE:
        warn(
            f"{products.attitude.files} gives the transmitters' attitude for only "
            f"{solution.gps_attitude_share:.0%} of the observations; the rest have nominal yaw. It "
            "must be of the same days, and its quaternions must turn Earth-fixed into body axes"
        )


def _warn_of_other_dates(biases: Biases, time_ns: Times) -> None:
    """Warn if none of the biases is valid within the span of these times."""
    if not ((biases.time_ns <= time_ns.max()) & (biases.end_ns > time_ns.min())).any():
        warn(
            f"the biases of {biases.files} are not applied: they are not valid for "
            f"{span_text(time_ns)}. Give the file of that date"
        )
