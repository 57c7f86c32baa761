"""Linear combinations of the two frequencies, all in metres."""

from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.constants import L1_HZ, L2_HZ


def ionosphere_free(first_m: Scalars, second_m: Scalars) -> Scalars:
    """Return the ionosphere-free combination of values on L1 and L2: LC of phases, PC of codes."""
    return first_m + (first_m - second_m) * (L2_HZ**2 / (L1_HZ**2 - L2_HZ**2))


def melbourne_wubbena(
    phase1_m: Scalars, phase2_m: Scalars, code1_m: Scalars, code2_m: Scalars
) -> Scalars:
    """Return the Melbourne-Wübbena combination (m): wide-lane phase minus narrow-lane code.

    It is free of geometry, clocks and ionosphere.
    """
    wide = (L1_HZ * phase1_m - L2_HZ * phase2_m) / (L1_HZ - L2_HZ)
    return wide - (L1_HZ * code1_m + L2_HZ * code2_m) / (L1_HZ + L2_HZ)
