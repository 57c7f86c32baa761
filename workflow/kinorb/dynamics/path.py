"""An approximate orbit on an even grid, and the equations of motion about it.

Nothing is integrated along the arc. The forces are evaluated on the whole path at once, and
quadrature gives the defect by which each step misses them. The fit removes the defects.
"""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.dynamics.field import Field
from kinorb.dynamics.forces import central_gradient, lunisolar_and_relativistic_m_s2
from kinorb.errors import KinorbError
from kinorb.geodesy.arrays import (
    Axes,
    Integers,
    Scalars,
    Times,
    Vectors,
    changes,
    into_frame,
    length,
    median,
    out_of_frame,
    unit,
)
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.frames import earth_axes, orbit_axes
from kinorb.geodesy.motion import gravity_m_s2, spin, velocity_from_positions
from kinorb.geodesy.time import SECOND_NS

LONGEST_STEP_NS = 30 * SECOND_NS
FEWEST_EPOCHS = 10  # that a fit needs, each at least the longest step from the next
_QUADRATURE_POINTS = 6

# Positions whose acceleration is further than this from central term and flattening are no orbit.
# Beside the flattening, which is 1e-2 m/s², the Earth's field holds about 2e-4.
_NO_ORBIT_M_S2 = 3e-3

_STALE_M = 0.5  # over this distance the field beyond the flattening changes by under 1e-9 m/s²


class NoOrbitError(KinorbError):
    """The error raised when the positions cannot be fitted under forces."""


@dataclass(frozen=True)
class Path:
    """An approximate orbit: celestial positions and velocities at evenly spaced times (nodes)."""

    time_ns: Times
    earth_axes: Axes  # the Earth-fixed frame at each node
    position_m: Vectors
    velocity_m_s: Vectors
    # The costly part of the forces: all but the central term and the flattening.
    rest_m_s2: Vectors
    rest_at_m: Vectors  # where that was evaluated

    @property
    def step_s(self) -> float:
        return float(self.time_ns[1] - self.time_ns[0]) / SECOND_NS

    @property
    def orbit_axes(self) -> Axes:
        """The radial, along-track and cross-track axes at each node, in the celestial frame."""
        return orbit_axes(self.position_m, self.velocity_m_s)

    def moved(self, correction: Scalars) -> "Path":
        """Return the path with a correction added to each node's position and velocity.

        These are the first six columns of `correction`. The forces beyond the central term and the
        flattening are not evaluated anew.
        """
        return replace(
            self,
            position_m=self.position_m + correction[:, :3],
            velocity_m_s=self.velocity_m_s + correction[:, 3:6],
        )

    def under(self, field: Field) -> "Path":
        """Return the path with its costly forces evaluated at each node where they are out of date.

        The costly forces are all but the central term and the flattening: the rest of `field`, Sun,
        Moon, solid tides and relativity. They are out of date where they were never evaluated, or
        the node has since moved by 0.5 m or more.
        """
        stale = ~(length(self.position_m - self.rest_at_m) < _STALE_M)
        if not stale.any():
            return self
        axes = self.earth_axes[stale]
        position_m = self.position_m[stale]
        fixed_m = into_frame(axes, position_m)
        rest_m_s2 = self.rest_m_s2.copy()
        at_m = self.rest_at_m.copy()
        field_m_s2 = out_of_frame(axes, field.acceleration_m_s2(fixed_m) - gravity_m_s2(fixed_m))
        others_m_s2 = lunisolar_and_relativistic_m_s2(
            self.time_ns[stale], position_m, self.velocity_m_s[stale]
        )
        rest_m_s2[stale] = field_m_s2 + others_m_s2
        at_m[stale] = position_m
        return replace(self, rest_m_s2=rest_m_s2, rest_at_m=at_m)

    @property
    def force_m_s2(self) -> Vectors:
        """The whole modelled acceleration at each node, in the celestial frame."""
        fixed_m = into_frame(self.earth_axes, self.position_m)
        return out_of_frame(self.earth_axes, gravity_m_s2(fixed_m)) + self.rest_m_s2

    def position_after_nodes_m(self, node: Integers, later_s: Scalars) -> Vectors:
        """Return the celestial positions `later_s` seconds after these nodes, by Taylor's series.

        They may lie up to half a step from their nodes, on either side.
        """
        rates = [self.position_m, self.velocity_m_s, self.force_m_s2]
        for _ in range(2):
            rates.append(np.gradient(rates[-1], self.step_s, axis=0, edge_order=2))
        position_m = np.zeros((len(node), 3))
        for order, rate in reversed(list(enumerate(rates, 1))):
            position_m = rate[node] + position_m * later_s[:, None] / order
        return position_m

    def defects(self) -> Scalars:
        """Return by how much the path misses the equations of motion in each step, as (step, 6).

        A defect is the position and velocity to which the forces carry a node, minus the next
        node's.
        """
        once, twice = _step_integrals(self.force_m_s2)
        h = self.step_s
        position_m = h * self.velocity_m_s[:-1] - np.diff(self.position_m, axis=0) + h**2 * twice
        return np.hstack([position_m, h * once - np.diff(self.velocity_m_s, axis=0)])

    def transitions(self) -> tuple[Scalars, Scalars]:
        """Return each step's state transition matrix (6, 6), and its partials by an acceleration.

        Those have the shape (6, 3). The acceleration is radial, along-track and cross-track, and
        constant over the step. The central term's derivatives suffice, as the fit is iterated.
        """
        h = self.step_s
        gradient = central_gradient(self.position_m)
        axes = self.orbit_axes

        def within_step(share: float, values: Axes) -> Axes:
            """Interpolate the nodes' values linearly to this share of each step."""
            return (1 - share) * values[:-1] + share * values[1:]

        # The series of the exponential; each term takes the gradient where its weight is centred.
        identity = np.eye(3)
        mean = within_step(1 / 2, gradient) * h**2
        square = mean @ mean
        from_state = np.block(
            [
                [
                    identity + within_step(1 / 3, gradient) * h**2 / 2 + square / 24,
                    h * (identity + mean / 6),
                ],
                [
                    (mean + square / 6) / h,
                    identity + within_step(2 / 3, gradient) * h**2 / 2 + square / 24,
                ],
            ]
        )
        from_acceleration = np.concatenate(
            [h**2 / 2 * unit(within_step(1 / 3, axes)), h * unit(within_step(1 / 2, axes))], axis=2
        )
        return from_state, from_acceleration.swapaxes(1, 2)

    def earth_fixed(self) -> tuple[Vectors, Vectors]:
        """Return the Earth-fixed position and velocity at each node."""
        later = earth_axes(self.time_ns + SECOND_NS // 2)
        earlier = earth_axes(self.time_ns - SECOND_NS // 2)
        turning_m_s = into_frame(later - earlier, self.position_m)
        velocity_m_s = into_frame(self.earth_axes, self.velocity_m_s) + turning_m_s
        return into_frame(self.earth_axes, self.position_m), velocity_m_s


def _step_integrals(values: Vectors) -> tuple[Vectors, Vectors]:
    """Return the single and the double integral of the nodes' values over each step of length 1.

    The values are interpolated by Lagrange's polynomials through six nodes.
    """
    points = _QUADRATURE_POINTS
    step = np.arange(len(values) - 1)
    first = np.clip(step - points // 2 + 1, 0, len(values) - points)
    power = np.arange(points)
    nodes = power - power[:-1, None]  # for each place that a step can have among them
    moments = np.array([1 / (power + 1), 1 / ((power + 1) * (power + 2))]).T
    weights = np.linalg.solve(nodes[:, None, :] ** power[:, None], moments)
    once, twice = np.einsum("kpi,kpa->ika", weights[step - first], values[first[:, None] + power])
    return once, twice


def nearest_nodes(grid_ns: Times, time_ns: Times) -> tuple[Integers, Scalars]:
    """Return each time's nearest node, and how many seconds after that node it lies."""
    node = np.searchsorted(grid_ns[:-1] + np.diff(grid_ns) // 2, time_ns, "right")
    return node, (time_ns - grid_ns[node]) / SECOND_NS


def first_path(grid_ns: Times, time_ns: Times, position_m: Vectors) -> Path:
    """Build a first path on the nodes `grid_ns`, from Earth-fixed positions near some of them.

    Nodes without a position are reached by integration. Raises NoOrbitError if the positions are
    too few, or obey no orbit.
    """
    apart = changes(time_ns // LONGEST_STEP_NS)  # nearer epochs would show mostly their noise
    time_ns = time_ns[apart]
    position_m = position_m[apart]
    velocity_m_s = velocity_from_positions(time_ns, position_m)
    known = np.isfinite(velocity_m_s[:, 0])
    if known.sum() < FEWEST_EPOCHS:
        raise NoOrbitError(
            f"a fit under forces needs {FEWEST_EPOCHS} usable epochs that are 30 to 1000 s apart, "
            f"and there are {known.sum()}"
        )
    node, later_s = nearest_nodes(grid_ns, time_ns[known])
    state = _runge_kutta_step(np.hstack([position_m, velocity_m_s])[known], -later_s[:, None])
    step_s = float(grid_ns[1] - grid_ns[0]) / SECOND_NS
    _require_orbit(node, state, step_s)

    # Coast forwards from each known node to the next, and backwards from the first.
    states = np.empty((len(grid_ns), 6))
    _coast(states, node, state, np.append(node[1:], len(grid_ns)) - node, step_s)
    _coast(states[::-1], len(grid_ns) - 1 - node[:1], state[:1], node[:1] + 1, -step_s)
    axes = earth_axes(grid_ns)
    return Path(
        time_ns=grid_ns,
        earth_axes=axes,
        position_m=out_of_frame(axes, states[:, :3]),
        velocity_m_s=out_of_frame(axes, states[:, 3:]),
        rest_m_s2=np.full((len(grid_ns), 3), np.nan),
        rest_at_m=np.full((len(grid_ns), 3), np.nan),
    )


def _require_orbit(node: Integers, state: Scalars, step_s: float) -> None:
    """Raise NoOrbitError unless most positions move from epoch to epoch as a satellite does.

    `state` is the position and velocity at each `node`, an index into times that are `step_s`
    apart. Each state is integrated to the next under central term and J2, and must come near it.
    """
    steps = np.diff(node)
    usual = int(np.sort(steps)[len(steps) // 2])
    coasted = state[:-1][steps == usual]
    for _ in range(usual):
        coasted = _runge_kutta_step(coasted, step_s)
    missed_m = length(coasted[:, :3] - state[1:, :3][steps == usual])
    unexplained_m_s2 = 2 * median(missed_m) / (usual * step_s) ** 2
    if not unexplained_m_s2 < _NO_ORBIT_M_S2:
        moved_m = median(length(np.diff(state[:, :3], axis=0)))
        which = "a receiver at rest" if moved_m < 10 else "no satellite in the Earth's field"
        raise NoOrbitError(
            f"the positions obey no orbit: their acceleration is {unexplained_m_s2:.2g} m/s² from "
            f"gravity's, so they are those of {which}. Use a kinematic method"
        )


def _coast(states: Scalars, node: Integers, state: Scalars, count: Integers, step_s: float) -> None:
    """Integrate each `state` on from its `node`, and write `count` nodes of each into `states`.

    The first of those nodes is the starting one itself.
    """
    while len(node):
        states[node] = state
        goes_on = count > 1
        node = node[goes_on] + 1
        count = count[goes_on] - 1
        state = _runge_kutta_step(state[goes_on], step_s)


def _runge_kutta_step(state: Scalars, step_s: Scalars | float) -> Scalars:
    """Return the states advanced by `step_s`, in one Runge-Kutta step under central term and J2.

    Each state is a position and an inertial velocity, along the Earth-fixed axes of its own time.
    """

    def rate(state: Scalars) -> Scalars:
        """Return the states' time derivative: their velocity and their acceleration."""
        return np.hstack([state[:, 3:], gravity_m_s2(state[:, :3])])

    first = rate(state)
    second = rate(state + step_s / 2 * first)
    third = rate(state + step_s / 2 * second)
    state = state + step_s / 6 * (first + 2 * second + 2 * third + rate(state + step_s * third))
    return spin(state.reshape(-1, 2, 3), np.array(-EARTH_RATE_RAD_S * step_s)).reshape(-1, 6)
