"""Phase centre variations (PCV) of the ionosphere-free phase, by azimuth and zenith angle."""

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Integers, Scalars
from kinorb.geodesy.constellations import Constellation, system_index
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


def ionosphere_free_grid_m(antenna: Antenna, system: Constellation) -> Scalars:
    """Return an antenna's phase centre variations in a constellation's LC, on its grid."""
    return ionosphere_free(system.carriers, *antenna.variation_m[antenna.bands_of(system)])


def variation_m(
    antenna: Antenna, system: Constellation, azimuth_deg: Scalars, zenith_deg: Scalars
) -> Scalars:
    """Interpolate an antenna's phase centre variation in one constellation's LC, by direction."""
    grid_m = ionosphere_free_grid_m(antenna, system)
    if len(grid_m) == 1:
        return np.interp(zenith_deg, antenna.zenith_deg, grid_m[0])
    nodes, weights = _grid_weights(len(grid_m) - 1, antenna.zenith_deg, azimuth_deg, zenith_deg)
    return (grid_m.take(nodes) * weights).sum(axis=0)


def receiver_variation_m(
    antenna: Antenna, prn: Integers, azimuth_deg: Scalars, elevation_deg: Scalars
) -> Scalars:
    """Interpolate a receiver antenna's map for each observation, on its own constellation's bands.

    The result is zero for a constellation that the map does not have.
    """
    pcv_m = np.zeros(len(prn))
    for system in antenna.systems:
        rows = system_index(prn) == system.index
        pcv_m[rows] = variation_m(antenna, system, azimuth_deg[rows], 90 - elevation_deg[rows])
    return pcv_m
