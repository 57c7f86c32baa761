"""The attitude during a gap in its measurements, and the uncertainty of that estimate.

A departure is a set of body axes, given in the frame of the nominal attitude. A turn is a rotation
vector in the body frame, counted from the attitude at the gap's start.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Axes, Scalars, Vectors, dot, length, out_of_frame
from kinorb.geodesy.frames import axes_quaternion, quaternion_axes

# Pointing control wanders within these. GRACE's real day keeps within 1.2° and 0.02°/s.
_CALM_RAD, _CALM_RAD_S = np.radians(3.0), np.radians(0.03)
_MEMORY_S = 600.0  # about as long as a slew lasts: an edge's rate says nothing beyond that
_LEAST_TRACE_S = 1.0  # an edge's rate shows in the whole turn if it held for at least this long


@dataclass(frozen=True)
class Edge:
    """The measured attitude at one edge of a gap, with a row for each time inside the gap.

    The edge is the last measurement before that time, or the first after it.
    """

    departure: Axes  # the body axes along the nominal ones
    rate_rad_s: Vectors  # of that departure
    distance_s: Scalars  # infinite where there is no such measurement

    @property
    def turning_rad_s(self) -> Vectors:
        """Return the rate of turn at the edge, or zero where it is mere pointing jitter."""
        return self.rate_rad_s * (length(self.rate_rad_s) > _CALM_RAD_S)[:, None]

    @property
    def size_rad(self) -> Scalars:
        """Return the angle between the attitude at the edge and the nominal attitude."""
        return length(turn_rad(np.eye(3), self.departure))


def turn_rad(start: Axes, end: Axes) -> Vectors:
    """Return the rotation vector of the shortest turn from `start` to `end`, in the body frame."""
    quaternion = axes_quaternion(end @ start.swapaxes(-1, -2))
    quaternion *= np.where(quaternion[:, :1] < 0, -1, 1)
    half_rad = np.arctan2(length(quaternion[:, 1:]), quaternion[:, 0])
    return 2 * quaternion[:, 1:] / np.sinc(half_rad / np.pi)[:, None]


def rotate_axes(axes: Axes, by_rad: Vectors) -> Axes:
    """Rotate each set of axes by a rotation vector that is given along those axes."""
    half_rad = length(by_rad)[:, None] / 2
    quaternion = np.hstack([np.cos(half_rad), by_rad / 2 * np.sinc(half_rad / np.pi)])
    return quaternion_axes(quaternion) @ axes


def bridge_gap(before: Edge, after: Edge) -> tuple[Axes, Vectors]:
    """Estimate the departure from nominal attitude inside a gap, from the gap's two edges.

    Return the body axes in the nominal frame, and their sigma (rad) about each body axis. Where one
    edge is missing, it must hold the other edge's departure.
    """
    nearest_s = np.minimum(before.distance_s, after.distance_s)[:, None]
    size_rad = np.maximum(before.size_rad, after.size_rad)
    is_open = np.isinf(before.distance_s + after.distance_s)[:, None]
    since_s = np.where(is_open, nearest_s, before.distance_s[:, None])
    until_s = np.where(is_open, nearest_s, after.distance_s[:, None])
    whole_rad = turn_rad(before.departure, after.departure)
    turn, sigma_rad = _interpolate_turn(
        whole_rad, before.turning_rad_s, after.turning_rad_s, since_s, until_s
    )
    departure = rotate_axes(before.departure, turn)
    # A satellite that is turned away may turn back unseen, the likelier the farther the edges are.
    away_rad = np.abs(turn_rad(np.eye(3), departure)) * (size_rad > _CALM_RAD)[:, None]
    sigma_rad = np.hypot(sigma_rad, away_rad / 2 * np.minimum(nearest_s / _MEMORY_S / 2, 1) ** 2)
    departure[(size_rad <= _CALM_RAD) & (nearest_s[:, 0] > _MEMORY_S)] = np.eye(3)
    return departure, np.minimum(sigma_rad, np.pi / 2)


def _interpolate_turn(
    whole_rad: Vectors,
    first_rad_s: Vectors,
    last_rad_s: Vectors,
    since_s: Scalars,
    until_s: Scalars,
) -> tuple[Vectors, Vectors]:
    """Return the turn (rad) from a gap's start to each time inside the gap, and its sigma.

    `whole_rad` is the turn across the whole gap, and the two rates are those at its edges. The
    times lie `since_s` after its start and `until_s` before its end.

    The estimate starts from a turn at an even rate. Where both edges' rates lead to the same side
    of that, the path is bent towards them, as a parabola is. Where they lead to opposite sides, the
    attitude may be anywhere between, which enters the sigma.
    """
    # The rates show whether the satellite went the long way round.
    axis = whole_rad / np.maximum(length(whole_rad), 1e-12)[:, None]
    mean_rad = (first_rad_s + last_rad_s) / 2 * np.minimum(since_s + until_s, 2 * _MEMORY_S)
    laps = np.rint(dot(mean_rad - whole_rad, axis) / (2 * np.pi))
    whole_rad = whole_rad + 2 * np.pi * laps[:, None] * axis

    even_rad = whole_rad * since_s / (since_s + until_s)
    forwards = first_rad_s * np.minimum(since_s, _MEMORY_S) - even_rad
    backwards = whole_rad - last_rad_s * np.minimum(until_s, _MEMORY_S) - even_rad
    product = forwards * backwards
    bend_rad = np.divide(product, forwards + backwards, out=0 * product, where=product > 0)
    variance = np.where(product > 0, bend_rad**2, -product)
    # A turn under way at an edge that leaves no trace at the other has gone some way, and back.
    reach_s = np.minimum(np.minimum(since_s, until_s), _MEMORY_S)
    for rate_rad_s in (first_rad_s, last_rad_s):
        traceless = dot(whole_rad - rate_rad_s * _LEAST_TRACE_S, rate_rad_s) < 0
        variance += (rate_rad_s * reach_s) ** 2 * traceless[:, None]
    return even_rad + bend_rad, np.sqrt(variance)


def lever_covariance_m2(axes: Axes, sigma_rad: Vectors, lever_m: Vectors) -> Axes:
    """Return the covariance that an uncertain attitude gives to a body-fixed point's position.

    `lever_m` is the point in the body frame, and `sigma_rad` the uncertainty about each body axis,
    which need not be small. The covariance is in the frame in which `axes` are given.
    """
    covariance_m2 = np.zeros(axes.shape)
    rows = np.flatnonzero(sigma_rad.any(axis=1))
    if not len(rows):
        return covariance_m2
    for turn_axis in np.vstack([np.eye(3), -np.eye(3)]):
        turned_axes = rotate_axes(axes[rows], sigma_rad[rows] * turn_axis)
        shift_m = out_of_frame(turned_axes - axes[rows], lever_m)
        covariance_m2[rows] += shift_m[:, :, None] * shift_m[:, None, :] / 2
    return covariance_m2
