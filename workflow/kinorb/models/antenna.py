"""Phase centre variations of LC, from a grid of azimuths and zenith angles."""

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Integers, Scalars
from kinorb.models.combinations import ionosphere_free


def _grid_weights(
    azimuths: int, zenith_grid_deg: Scalars, azimuth_deg: Scalars, zenith_deg: Scalars
) -> tuple[Integers, Scalars]:
    """The four nodes around each direction, numbered row by row, and their bilinear weights.

    The grid has `azimuths` rows from 0° up to, but without, 360°. Beyond its last zenith angle
    the last value holds: a low orbiter sees GPS satellites at nadir angles that igs05 lacks.
    """
    width = len(zenith_grid_deg)
    column = np.interp(np.nan_to_num(zenith_deg), zenith_grid_deg, np.arange(width))
    left = np.minimum(column.astype(np.int64), width - 2)
    row = np.nan_to_num(azimuth_deg) * (azimuths / 360)
    upper = row.astype(np.int64)
    a, z = row - upper, column - left
    first, second = upper % azimuths * width + left, (upper + 1) % azimuths * width + left
    nodes = np.stack([first, first + 1, second, second + 1])
    return nodes, np.stack([(1 - a) * (1 - z), (1 - a) * z, a * (1 - z), a * z])


def variation_m(antenna: Antenna, azimuth_deg: Scalars, zenith_deg: Scalars) -> Scalars:
    grid_m = ionosphere_free(*antenna.variation_m)
    if len(grid_m) == 1:
        return np.interp(zenith_deg, antenna.zenith_deg, grid_m[0])
    nodes, weights = _grid_weights(len(grid_m) - 1, antenna.zenith_deg, azimuth_deg, zenith_deg)
    return (grid_m.take(nodes) * weights).sum(axis=0)
