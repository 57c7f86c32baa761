"""A Kalman filter with the smoother of Bryson and Frazier (Durbin and Koopman 2012, chapter 4).

The state has two parts. The *core* moves by a full matrix, and is what the caller wants to know.
Each element of the rest is a Gauss-Markov process of unit variance that only the observations feel.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Scalars


@dataclass(frozen=True)
class Motion:
    """The linear model of how the core moves from node to node, with its a priori covariance."""

    transition: Scalars  # (step, core, core)
    forcing: Scalars  # (step, core)
    noise: Scalars  # (step, core, core)
    first_covariance: Scalars  # (core, core), about zero


@dataclass(frozen=True)
class Measurements:
    """The measurements at each node, uncorrelated and of unit variance, with their design matrix.

    A channel without a measurement holds zeros.
    """

    values: Scalars  # (node, channel)
    design: Scalars  # (node, channel, state)
    decay: Scalars  # (node, rest): what is left of each process from the node before

    def thin(self, stride: int) -> "Measurements":
        """Return the measurements of every `stride`-th node only."""
        decay = np.vstack([self.decay[:1], group_steps(self.decay[1:], stride).prod(axis=1)])
        return Measurements(self.values[::stride], self.design[::stride], decay)


@dataclass(frozen=True)
class Smoothed:
    """The smoother's estimate of the core at each node, from all measurements."""

    state: Scalars  # (node, core)
    covariance: Scalars  # (node, core, core)
    filtered: Scalars  # the covariance from the nodes so far, which is never smaller
    # The log likelihood's gradient and curvature by a push on the core at the end of each step.
    score: Scalars  # (step, core)
    information: Scalars  # (step, core, core)


@dataclass(frozen=True)
class _Filtered:
    """What the forward pass found at each node, and what the backward pass needs of it."""

    state: Scalars  # (node, core)
    covariance: Scalars  # (node, core, core)
    whitening: Scalars  # (node, channel, channel): the inverse root of the innovations' covariance
    innovation: Scalars  # (node, channel), whitened
    gain: Scalars  # (node, channel, state), for the whitened innovations
    coupling: Scalars  # (step, state, core): the covariance of the predicted state with the core
    transition: Scalars  # (state, state): that of the last step


def group_steps(values: Scalars, stride: int) -> Scalars:
    """Reshape values given by step into groups of `stride` steps: (group, step within it, ...).

    Steps that are left over at the end are dropped.
    """
    return values[: len(values) // stride * stride].reshape(-1, stride, *values.shape[1:])


def smooth(motion: Motion, measured: Measurements) -> Smoothed:
    """Estimate the core at every node from all measurements: a Kalman filter, then its smoother.

    The core is the part of the state that `motion` describes, without the measurements' own error
    processes.
    """
    return _smooth_backwards(motion, measured, _filter_forwards(motion, measured))


def _filter_forwards(motion: Motion, measured: Measurements) -> _Filtered:
    """Run the Kalman filter from the first node to the last.

    `x` is the whole state, and `p` its covariance.
    """
    nodes, channels, size = measured.design.shape
    core = len(motion.first_covariance)
    state = np.empty((nodes, core))
    covariance = np.empty((nodes, core, core))
    gain = np.empty((nodes, channels, size))
    coupling = np.empty((nodes - 1, size, core))
    whitening = np.empty((nodes, channels, channels))
    innovation = np.empty((nodes, channels))
    transition = np.zeros((size, size))
    process_noise = 1 - measured.decay**2
    decay = np.einsum("ii->i", transition)[core:]  # a view
    unit_channels = np.eye(channels)

    x = np.zeros(size)
    p = np.eye(size)
    p[:core, :core] = motion.first_covariance
    for k, design in enumerate(measured.design):
        if k > 0:  # the time update
            transition[:core, :core] = motion.transition[k - 1]
            decay[:] = measured.decay[k]
            x = transition.dot(x)
            x[:core] += motion.forcing[k - 1]
            p = transition.dot(p)
            coupling[k - 1] = p[:, :core]
            p = p.dot(transition.T)
            p[:core, :core] += motion.noise[k - 1]
            # The other processes' noise goes on the diagonal beyond the core.
            p.ravel()[core * (size + 1) :: size + 1] += process_noise[k]
            p = (p + p.T) * 0.5

        # The measurement update.
        design_times_p = design.dot(p)
        # By Cholesky's factor: after a long gap the inverse itself would lose every digit.
        root = np.linalg.inv(np.linalg.cholesky(design_times_p.dot(design.T) + unit_channels))
        whitening[k] = root
        innovation[k] = root.dot(measured.values[k] - design.dot(x))
        gain[k] = root.dot(design_times_p)
        x += innovation[k].dot(gain[k])
        p -= gain[k].T.dot(gain[k])
        state[k] = x[:core]
        covariance[k] = p[:core, :core]
    return _Filtered(state, covariance, whitening, innovation, gain, coupling, transition)


def _smooth_backwards(motion: Motion, measured: Measurements, filtered: _Filtered) -> Smoothed:
    """Carry the later measurements back to each node, by the recursion of Bryson and Frazier.

    `r` and `n` are Durbin and Koopman's weighted sum of later innovations, and its variance.
    """
    nodes, _, size = measured.design.shape
    core = len(motion.first_covariance)
    whitening = filtered.whitening
    innovation = filtered.innovation
    gain = filtered.gain
    coupling = filtered.coupling
    state = filtered.state.copy()
    covariance = filtered.covariance.copy()
    transition = filtered.transition.copy()
    decay = np.einsum("ii->i", transition)[core:]  # a view
    score = np.empty((nodes - 1, core))
    information = np.empty((nodes - 1, core, core))

    r = np.zeros(size)
    n = np.zeros((size, size))
    for k in range(nodes - 1, 0, -1):
        design = whitening[k].dot(measured.design[k])
        error_transition = transition - transition.dot(gain[k].T).dot(design)
        r = r.dot(error_transition) + innovation[k].dot(design)
        n = error_transition.T.dot(n.dot(error_transition)) + design.T.dot(design)
        score[k - 1] = r[:core]
        information[k - 1] = n[:core, :core]
        state[k - 1] += r.dot(coupling[k - 1])
        covariance[k - 1] -= coupling[k - 1].T.dot(n.dot(coupling[k - 1]))
        transition[:core, :core] = motion.transition[k - 1]
        decay[:] = measured.decay[k]
    return Smoothed(state, covariance, filtered.covariance, score, information)
