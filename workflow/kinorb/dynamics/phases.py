"""The phases of a kinematic solution with their errors, as measurements of a path's state.

The kinematic positions and their residuals hold all that the phases say. Fitting them under the
errors' model gives what the positions' full covariance would, in a time that is linear in the span.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.dynamics.path import Path, nearest_nodes
from kinorb.dynamics.smoother import Measurements
from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import Integers, Scalars, Vectors, dot, length, out_of_frame
from kinorb.geodesy.frames import earth_axes
from kinorb.solve.errors import PhaseErrors

_SLOW_S = 600.0  # GNSS orbits and antenna patterns change over a third of a pass
_FREE_M = 1.0  # the sigma of an ambiguity that no integer constraint holds


@dataclass(frozen=True, kw_only=True)
class Phases(Rows):
    """The phase residuals of a kinematic solution, with their Earth-fixed geometry and error model.

    A phase's error is white noise, plus processes that last along its track.
    """

    track: Integers
    position_m: Vectors  # the kinematic one, of the phase's epoch
    sight: Vectors  # the unit vector to the transmitter
    residual_m: Scalars  # at that position
    white_m: Scalars  # the sigma of the white noise
    lasting_m: Scalars  # (phase, process): sigmas
    lasting_s: Scalars  # (phase, process): correlation times; infinite for the ambiguity


def build_phases(errors: PhaseErrors, position_m: Vectors, residual_m: Scalars) -> Phases:
    """Combine each phase's error model, kinematic position and residual for the fit under forces.

    An ambiguity under an integer constraint is held within its error. Others are free.
    """
    ones = np.ones(len(errors))
    # The sigma and correlation time of the correlated part, the slow errors and the ambiguity.
    processes = [
        (np.sqrt(1 - errors.white_share) * errors.sigma_m, errors.correlation_s),
        (length(errors.slow_m()) if len(errors) else ones, _SLOW_S * ones),
        (np.where(errors.bias_sigma_m > 0, errors.bias_sigma_m, _FREE_M), np.inf * ones),
    ]
    lasting_m, lasting_s = np.transpose(processes, (1, 2, 0))
    return Phases(
        time_ns=errors.time_ns,
        track=errors.ambiguity,
        position_m=position_m,
        sight=errors.sight,
        residual_m=residual_m,
        white_m=np.sqrt(errors.white_share) * errors.sigma_m,
        lasting_m=lasting_m,
        lasting_s=lasting_s,
    )


class Channels:
    """The phases laid out by node and channel, with their design matrix for the smoother.

    As in a receiver, a track keeps its channel to its end, and the channel then goes to another
    track. `core` is the number of the state's elements before the channels' error processes.
    """

    def __init__(self, phases: Phases, path: Path, core: int) -> None:
        self.node, self.later_s = nearest_nodes(path.time_ns, phases.time_ns)
        track = np.unique(phases.track, return_inverse=True)[1]
        first, last = _first_and_last_nodes(track, self.node)
        channel_of = _assign_channels(first, last)
        self.channel = channel_of[track]
        self.phases = phases
        self.shape = (len(path.time_ns), int(channel_of.max()) + 1)

        epoch_ns, epoch = np.unique(phases.time_ns, return_inverse=True)
        axes = earth_axes(epoch_ns)[epoch]
        self.sight = out_of_frame(axes, phases.sight)  # celestial, as is the position
        self.position_m = out_of_frame(axes, phases.position_m)

        # The partials by position, by velocity, and by the processes of the phase's own channel.
        self.root_weight = self._spread(1 / phases.white_m)
        channels = self.shape[1]
        processes = phases.lasting_m.shape[1]
        design = np.zeros((*self.shape, core + channels * processes))
        design[self.node, self.channel, :3] = -self.sight
        design[self.node, self.channel, 3:6] = -self.sight * self.later_s[:, None]
        for process, sigma_m in enumerate(phases.lasting_m.T):
            design[self.node, self.channel, core + self.channel * processes + process] = sigma_m
        self.design = self._eliminate_clock_and_whiten(design)

        # A process decays along its track, and starts afresh with the next track of its channel.
        decay = np.zeros((*self.shape, processes))
        of_track = np.empty((len(first), processes))
        of_track[track] = np.exp(-path.step_s / phases.lasting_s)
        for start, end, channel, factors in zip(first, last, channel_of, of_track, strict=True):
            decay[start + 1 : end + 1, channel] = factors
        self.decay = decay.reshape(len(decay), -1)

    def linearise_about(self, path: Path) -> Measurements:
        """Return the phases' misclosures against this path, as measurements for the smoother."""
        path_m = path.position_after_nodes_m(self.node, self.later_s)
        offset_m = dot(self.sight, path_m - self.position_m)
        values = self._spread(self.phases.residual_m + offset_m)[:, :, None]
        whitened = self._eliminate_clock_and_whiten(values)[:, :, 0]
        return Measurements(whitened, self.design, self.decay)

    def _spread(self, values: Scalars) -> Scalars:
        """Rearrange the phases' values into a (node, channel) array, with zeros in empty cells."""
        cells = np.zeros(self.shape)
        cells[self.node, self.channel] = values
        return cells

    def _eliminate_clock_and_whiten(self, cells: Scalars) -> Scalars:
        """Subtract each node's weighted mean, and divide by the white noise's sigma, in place.

        The mean is what the receiver's clock takes up. Returns `cells`, which are (node, channel,
        column).
        """
        weight = self.root_weight**2
        share = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-30)
        cells -= share[:, None, :] @ cells
        cells *= self.root_weight[:, :, None]
        return cells


def _first_and_last_nodes(track: Integers, node: Integers) -> tuple[Integers, Integers]:
    """Return the first and the last node of each track."""
    first = np.full(track.max() + 1, node.max())
    last = np.zeros(track.max() + 1, np.int64)
    np.minimum.at(first, track, node)
    np.maximum.at(last, track, node)
    return first, last


def _assign_channels(first: Integers, last: Integers) -> Integers:
    """Return a channel number for each track, given the tracks' first and last nodes.

    In order of their starts, tracks take the first free channel. That needs the fewest channels.
    """
    channel = np.empty(len(first), np.int64)
    busy_until: list[int] = []  # the last node of each channel's latest track
    for track in np.argsort(first, kind="stable"):
        for number, end in enumerate(busy_until):
            if end < first[track]:
                channel[track] = number
                busy_until[number] = last[track]
                break
        else:
            channel[track] = len(busy_until)
            busy_until.append(last[track])
    return channel
