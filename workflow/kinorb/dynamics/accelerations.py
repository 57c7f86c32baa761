"""The empirical accelerations, for what the force model leaves out: drag, radiation, ocean tides.

In radial, along-track and cross-track there is a constant and a Gauss-Markov process, whose sigma
(its "size") comes from the data. Where that does not explain the data, the velocity is set free: a
manoeuvre.
"""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.dynamics.path import Path
from kinorb.dynamics.smoother import Motion, Smoothed, group_steps
from kinorb.geodesy.arrays import Scalars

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

    size_m_s2: Scalars  # the sigma of the Gauss-Markov process on each axis
    kick_m_s: Scalars  # for each step, the sigma of a free change of velocity; mostly 0

    @classmethod
    def first_guess(cls, path: Path) -> "Accelerations":
        """Return the model before any data: the ocean tides' size, and no manoeuvre on the path."""
        return cls(np.full(3, _FIRST_SIZE_M_S2), np.zeros(len(path.time_ns) - 1))

    def thin(self, stride: int) -> "Accelerations":
        """Return the model with every `stride` steps merged into one.

        The variances of their free changes of velocity add up.
        """
        return replace(self, kick_m_s=np.linalg.norm(group_steps(self.kick_m_s, stride), axis=1))

    def build_motion(self, steps: Steps) -> Motion:
        """Return the smoother's motion model: `steps`, plus process noise and a priori sigmas."""
        h = steps.step_s
        noise = np.zeros_like(steps.transition)
        noise[:, VARYING, VARYING] = np.diag(self._process_noise_variance(h))
        # The covariance of position and velocity from a unit impulse at any time within the step.
        unit_impulse = np.kron([[h**2 / 3, h / 2], [h / 2, 1]], np.eye(3))
        noise[:, :6, :6] = self.kick_m_s[:, None, None] ** 2 * unit_impulse
        first_sigmas = np.repeat(_FIRST_SIGMAS, 3)
        first_sigmas[VARYING] = self.size_m_s2
        return Motion(steps.transition, steps.forcing, noise, np.diag(first_sigmas**2))

    def update_sigmas(self, smoothed: Smoothed, step_s: float) -> "Accelerations":
        """Return the model with its sigmas moved one iteration towards the likeliest ones.

        The iteration is MacKay's (1992) fixed point.
        """
        variance = self._process_noise_variance(step_s)
        squares = variance * np.sum(smoothed.score[:, VARYING] ** 2, axis=0)
        freedom = variance * np.einsum("kii->i", smoothed.information)[VARYING]
        total = self.size_m_s2**2 * squares + _FIRST_SIZE_M_S2**2 * _FIRST_FREEDOM
        return replace(self, size_m_s2=np.sqrt(total / (freedom.clip(0) + _FIRST_FREEDOM)))

    def _process_noise_variance(self, step_s: float) -> Scalars:
        """Return the variance that the Gauss-Markov process gains on each axis in one step."""
        return self.size_m_s2**2 * -np.expm1(-2 * step_s / _CORRELATION_S)
