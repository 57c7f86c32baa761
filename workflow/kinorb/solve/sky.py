"""The check that the signals come from where the antenna is said to look."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Vectors, dot, length
from kinorb.geodesy.constants import EARTH_RADIUS_M
from kinorb.solve.arc import Arc

# An antenna may track a little below its horizon, but not this share of its signals this far.
_BEHIND_ANTENNA_DEG = -15.0
_MOST_BEHIND = 0.02
_DIRECTIONS = 2000  # spread over the sphere, and so under 5° apart
_SAMPLE = 2000  # signals, which are enough to outline the observed sky


@dataclass(frozen=True)
class MisplacedSky:
    """The finding that the observed sky does not fit the antenna's stated direction."""

    share_behind: float  # of the signals, which come from far below the antenna's horizon
    boresight: Vectors  # the direction in the body frame that does fit


def check_sky(arc: Arc) -> MisplacedSky | None:
    """Return where the antenna really looks, or None if few signals come from behind it."""
    share = float(np.mean(arc.model.elevation_deg < _BEHIND_ANTENNA_DEG))
    if not share > _MOST_BEHIND:
        return None
    # Each direction is paired with one epoch, to learn how much of the sky the Earth hides.
    directions = _spread_directions(_DIRECTIONS)
    epoch = np.arange(_DIRECTIONS) % arc.grid.epochs
    sine = np.minimum(EARTH_RADIUS_M / length(arc.states.position_m[epoch]), 1)
    is_open = dot(directions, arc.model.nadir_in_body[epoch]) < np.sqrt(1 - sine**2)
    signals = arc.model.sight_in_body[:: len(arc.tracks) // _SAMPLE + 1]
    return MisplacedSky(share, fit_boresight(signals, directions[is_open]))


def fit_boresight(signals: Vectors, open_sky: Vectors) -> Vectors:
    """Return the axis of the cone that holds nearly all `signals`, and the least of the open sky.

    Both are unit vectors, and `open_sky` covers evenly what the Earth does not hide. The signals'
    mean direction would not do, as the Earth hides half of what a tilted antenna could see.
    """
    axes = _spread_directions(_DIRECTIONS)
    rim_cosine = np.quantile(axes @ signals.T, _MOST_BEHIND, axis=1)
    covered = (axes @ open_sky.T >= rim_cosine[:, None]).sum(axis=1)
    return axes[covered.argmin()]


def format_direction(direction: Iterable[float]) -> str:
    """Return a direction as it is written in a satellite's data, such as "[-0.97, 0.00, -0.26]"."""
    return f"[{', '.join(f'{value:z.2f}' for value in direction)}]"


def _spread_directions(count: int) -> Vectors:
    """Return unit vectors that cover the sphere evenly, as a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )
