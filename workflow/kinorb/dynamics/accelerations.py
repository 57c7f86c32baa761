"""The empirical accelerations, for what the force model leaves out: drag, radiation, ocean tides.

In radial, along-track and cross-track there is a constant and a Gauss-Markov process, whose sigma
(its "size") comes from the data. On an eccentric orbit the size has a second part, which follows
the air's density. Where that does not explain the data, the velocity is set free: a manoeuvre.
"""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.dynamics.path import Path
from kinorb.dynamics.smoother import Motion, Smoothed, group_steps
from kinorb.geodesy.arrays import Scalars, into_frame
from kinorb.geodesy.frames import geodetic

# The core of the state: corrections of position and velocity, and the two accelerations.
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
VARYING = slice(6, 9)
CONSTANT = slice(9, 12)
CORE = 12

_CORRELATION_S = 1000.0  # 1 / mean motion, roughly: drag and radiation change once a revolution

# The size to expect before any data, that of the ocean tides, and its degrees of freedom.
_FIRST_SIZE_M_S2 = 1e-7
_FIRST_FREEDOM = 1.0

# A rough, dense atmosphere. It only says where drag is large, and where the search for its size
# starts. The drag is that of 3e-10 kg/m³ on 0.02 m²/kg.
_SCALE_HEIGHT_M = 60e3
_LOW_HEIGHT_M, _LOW_DRAG_M_S2 = 200e3, 2e-4
_ROUGHEST_PERIGEE = 2.0  # times the usual size; a perigee with more does not raise the size further
_ECCENTRIC_M = 100e3  # over a smaller range of heights, one size serves the whole revolution

# The a priori sigmas of those four parts, in m, m/s and m/s²; the process's own sigma replaces
# the zero. The data outweigh these, and larger ones would only cost digits.
_FIRST_SIGMAS = np.array([3.0, 0.01, 0.0, 1e-5])


@dataclass(frozen=True)
class Steps:
    """The linearised equations of motion from each node to the next, without process noise."""

    transition: Scalars  # (step, core, core)
    forcing: Scalars  # (step, core): the path's defects
    step_s: float

    @classmethod
    def from_path(cls, path: Path) -> "Steps":
        """Linearise the equations of motion about a path."""
        decay = np.exp(-path.step_s / _CORRELATION_S)
        defects = path.defects()
        transition = np.tile(np.diag(np.repeat([1, 1, decay, 1], 3)), (len(defects), 1, 1))
        from_state, from_acceleration = path.transitions()
        transition[:, :6, :6] = from_state
        transition[:, :6, VARYING] = from_acceleration
        transition[:, :6, CONSTANT] = from_acceleration
        return cls(transition, np.pad(defects, ((0, 0), (0, CORE - 6))), path.step_s)

    def thin(self, stride: int) -> "Steps":
        """Return the equations with every `stride` steps merged into one."""
        transitions = group_steps(self.transition, stride).swapaxes(0, 1)
        forcings = group_steps(self.forcing, stride).swapaxes(0, 1)
        transition = np.eye(CORE)
        forcing = np.zeros(CORE)
        for next_transition, next_forcing in zip(transitions, forcings, strict=True):
            transition = next_transition @ transition
            forcing = np.matvec(next_transition, forcing) + next_forcing
        return Steps(transition, forcing, stride * self.step_s)


@dataclass(frozen=True)
class Accelerations:
    """The stochastic model of the empirical accelerations, and of free changes of velocity."""

    # The sigma of the Gauss-Markov process, by (part, axis). The first part is the same everywhere,
    # and the second, if there is one, is that of drag at the lowest height.
    size_m_s2: Scalars
    profile: Scalars  # (step, part): the share of each part's variance that a step has
    kick_m_s: Scalars  # for each step, the sigma of a free change of velocity; mostly 0

    @classmethod
    def first_guess(cls, path: Path) -> "Accelerations":
        """Return the model before any data: a sigma as of the ocean tides, and no manoeuvre.

        If the path's height varies by over 100 km, a second part is added for drag, which follows
        the air's density. It starts large, as too small a sigma would make a manoeuvre of drag.
        """
        height_m = geodetic(into_frame(path.earth_axes, path.position_m))[2]
        height_m = (height_m[:-1] + height_m[1:]) / 2
        sizes_m_s2, profiles = [_FIRST_SIZE_M_S2], [np.ones(len(height_m))]
        drag_m_s2 = _LOW_DRAG_M_S2 * np.exp((_LOW_HEIGHT_M - height_m) / _SCALE_HEIGHT_M)
        if np.ptp(height_m) > _ECCENTRIC_M:
            sizes_m_s2.append(max(drag_m_s2.max(), _FIRST_SIZE_M_S2))
            profiles.append((drag_m_s2 / drag_m_s2.max()) ** 2)
        return cls(
            np.outer(sizes_m_s2, np.ones(3)), np.transpose(profiles), np.zeros(len(height_m))
        )

    @property
    def follows_height(self) -> bool:
        """Whether the accelerations' sigma has a second part, for drag on an eccentric orbit."""
        return len(self.size_m_s2) > 1

    def first_steps(self, count: int) -> "Accelerations":
        """Return the model of the first `count` steps only."""
        return replace(self, profile=self.profile[:count], kick_m_s=self.kick_m_s[:count])

    def thin(self, stride: int) -> "Accelerations":
        """Return the model with every `stride` steps merged into one.

        The variances of their free changes of velocity add up.
        """
        return replace(
            self,
            profile=group_steps(self.profile, stride).mean(axis=1),
            kick_m_s=np.linalg.norm(group_steps(self.kick_m_s, stride), axis=1),
        )

    def build_motion(self, steps: Steps) -> Motion:
        """Return the smoother's motion model: `steps`, plus process noise and a priori sigmas."""
        h = steps.step_s
        noise = np.zeros_like(steps.transition)
        variance = self.profile @ self._process_noise_variance(h)
        noise[:, VARYING, VARYING] = variance[:, None] * np.eye(3)
        # The covariance of position and velocity from a unit impulse at any time within the step.
        unit_impulse = np.kron([[h**2 / 3, h / 2], [h / 2, 1]], np.eye(3))
        noise[:, :6, :6] = self.kick_m_s[:, None, None] ** 2 * unit_impulse
        first_sigmas = np.repeat(_FIRST_SIGMAS, 3)
        first_sigmas[VARYING] = np.sqrt(self.profile[0] @ self.size_m_s2**2)
        return Motion(steps.transition, steps.forcing, noise, np.diag(first_sigmas**2))

    def update_sigmas(self, smoothed: Smoothed, step_s: float, stride: int) -> "Accelerations":
        """Return the model with its sigmas moved one iteration towards the likeliest ones.

        The iteration is MacKay's (1992) fixed point. `smoothed` has steps of `step_s`, each of
        which merges `stride` of this model's.
        """
        variance = self._process_noise_variance(step_s)
        profile = self.thin(stride).profile[:, :, None]
        information = np.einsum("kii->ki", smoothed.information)
        step_squares = profile * smoothed.score[:, None, VARYING] ** 2
        step_freedom = profile * information[:, None, VARYING]
        squares = variance * step_squares.sum(axis=0)
        freedom = variance * step_freedom.sum(axis=0)
        if self.follows_height:
            along_m_s2 = (smoothed.state[1:, VARYING] + smoothed.state[1:, CONSTANT])[:, 1]
            squares[1], freedom[1] = variance[1] * _sum_over_perigees(
                step_squares[:, 1], step_freedom[:, 1], profile[:, 1, 0], along_m_s2
            )
        total = self.size_m_s2**2 * squares + _FIRST_SIZE_M_S2**2 * _FIRST_FREEDOM
        return replace(self, size_m_s2=np.sqrt(total / (freedom.clip(0) + _FIRST_FREEDOM)))

    def _process_noise_variance(self, step_s: float) -> Scalars:
        """Return the variance that the Gauss-Markov process gains in a step.

        It has a column for each axis, and a row for each part of the process: the one that is the
        same everywhere and, on an eccentric orbit, that of drag.
        """
        return self.size_m_s2**2 * -np.expm1(-2 * step_s / _CORRELATION_S)


def _sum_over_perigees(
    squares: Scalars, freedom: Scalars, profile: Scalars, along_m_s2: Scalars
) -> Scalars:
    """Sum the steps' squares and degrees of freedom on each axis, as far as drag can explain them.

    They are the two sums from which the sigma of drag is estimated, returned as (2, axis).
    `profile` is each step's share of the variance of drag, which peaks at perigee, and `along_m_s2`
    its estimated along-track acceleration. A long burn at perigee must not raise that sigma until
    it passes for drag. So a pass through perigee that gains speed is left out, and the others are
    limited by the median pass.
    """
    apogees = 1 + np.flatnonzero((profile[1:-1] < profile[:-2]) & (profile[1:-1] <= profile[2:]))
    starts = np.append(0, apogees)
    brakes = np.add.reduceat(profile * along_m_s2, starts) < 0
    if not brakes.any():
        return np.zeros((2, 3))
    squares = np.add.reduceat(squares, starts)[brakes]
    freedom = np.add.reduceat(freedom, starts)[brakes].clip(1e-30)
    usual = np.quantile(squares / freedom, 0.5, axis=0, weights=freedom, method="inverted_cdf")
    return np.sum([np.minimum(squares, _ROUGHEST_PERIGEE**2 * usual * freedom), freedom], axis=1)
