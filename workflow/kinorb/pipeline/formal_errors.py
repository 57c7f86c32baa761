"""The ratio of true to formal error, for an orbit that has a reference orbit."""

import numpy as np

from kinorb.formats.parquet import Metadata
from kinorb.geodesy.arrays import Vectors, length, mean, rms
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.tables import covariance_at, for_json


def true_to_formal_ratios(orbit: Orbit, difference_m: Vectors) -> Metadata:
    """Return the ratios of an orbit's differences from a reference to its formal errors.

    Both are ratios of 3D RMS over the usable epochs, and None where the orbit has no such
    covariance. `true_to_formal` includes the reference's own error. `true_to_noise` compares the
    changes from one epoch to the next with the white part of the covariance; a smooth reference has
    no part in those.
    """
    if orbit.table is None:
        return {"true_to_formal": None, "true_to_noise": None}
    time_ns, step_ns = orbit.ephemeris.time_ns, orbit.ephemeris.step_ns
    total_m2, noise_m2 = (
        np.einsum("eii->e", covariance_at(orbit.table, time_ns, part))
        for part in ("total", "noise")
    )
    kept = orbit.usable & np.isfinite(difference_m[:, 0])
    paired = kept[1:] & kept[:-1] & (np.diff(time_ns) < 1.5 * step_ns[1:])
    change_m = length(np.diff(difference_m, axis=0))
    change_variance_m2 = noise_m2[1:] + noise_m2[:-1]
    ratios = {
        "true_to_formal": rms(length(difference_m[kept])) / mean(total_m2[kept]) ** 0.5,
        "true_to_noise": rms(change_m[paired]) / mean(change_variance_m2[paired]) ** 0.5,
    }
    return for_json(ratios)
