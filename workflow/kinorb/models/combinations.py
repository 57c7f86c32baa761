"""Linear combinations of the two frequencies, all in metres."""

from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.constellations import Carriers


def ionosphere_free(carriers: Carriers, first_m: Scalars, second_m: Scalars) -> Scalars:
    """Return the ionosphere-free combination of values on two bands: LC of phases, PC of codes."""
    f1, f2 = carriers.first_hz, carriers.second_hz
    return first_m + (first_m - second_m) * (f2**2 / (f1**2 - f2**2))


def melbourne_wubbena(
    carriers: Carriers, phase1_m: Scalars, phase2_m: Scalars, code1_m: Scalars, code2_m: Scalars
) -> Scalars:
    """Return the Melbourne-Wübbena combination (m): wide-lane phase minus narrow-lane code.

    It is free of geometry, clocks and ionosphere.
    """
    f1, f2 = carriers.first_hz, carriers.second_hz
    wide = (f1 * phase1_m - f2 * phase2_m) / (f1 - f2)
    return wide - (f1 * code1_m + f2 * code2_m) / (f1 + f2)
