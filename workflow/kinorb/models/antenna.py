"""Phase centre variations (PCV) of the ionosphere-free phase, by azimuth and zenith angle."""

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Integers, Scalars
from kinorb.models.combinations import ionosphere_free


def _grid_weights(
    azimuths: int, zenith_grid_deg: Scalars, azimuth_deg: Scalars, zenith_deg: Scalars
) -> tuple[Integers, Scalars]:
    """Return the indices of the four grid nodes around each direction, and their bilinear weights.

    Nodes are numbered row by row. The grid has `azimuths` rows from 0° up to, but without, 360°.
    Beyond its last zenith angle the last value holds, because a low orbiter sees GPS satellites at
    nadir angles that are missing from igs05.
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
    """Interpolate an antenna's ionosphere-free phase centre variation in each direction."""
    grid_m = ionosphere_free(*antenna.variation_m)
    if len(grid_m) == 1:
        return np.interp(zenith_deg, antenna.zenith_deg, grid_m[0])
    nodes, weights = _grid_weights(len(grid_m) - 1, antenna.zenith_deg, azimuth_deg, zenith_deg)
    return (grid_m.take(nodes) * weights).sum(axis=0)
