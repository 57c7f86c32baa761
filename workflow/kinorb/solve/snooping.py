"""Baarda's data snooping, at all epochs of an arc at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Flags, robust_sigma
from kinorb.solve.epochs import Cells, EpochBlocks

_WEAK_REDUNDANCY = 0.8  # an observation with a higher redundancy number hardly moves the solution
_RIVAL_SQUARES = 9.0  # a squared w-test statistic this near the worst is at least 1 % as likely
_POWER_SIGMAS = 0.84  # a bias this far beyond the limit is found four times in five (Baarda)


@dataclass(frozen=True)
class Snooping:
    """The outcome of data snooping: the rejected observations, and the reliability of the rest."""

    rejected: NDArray[np.bool_]  # (slot, epoch)
    error: Cells  # of each observation, against what the others that were kept predict
    prediction_sigma: Cells  # of that prediction
    detectable: Cells  # each kept observation's minimal detectable bias
    gain: Cells  # how far the position moves for each metre of the observation's error
    scale: float  # the ratio of the true sigmas to the given ones
    doubtful: Flags  # for each epoch: so many rounds of rejection that the rest may agree by chance


def snoop(
    design: Cells,
    misclosure: Cells,
    weight: Cells,
    sigmas: float,
    floor: float,
    *,
    rescale: bool = False,
) -> Snooping:
    """Reject each epoch's worst observation until the rest agree (Baarda's data snooping).

    To be rejected, an error must exceed both `sigmas` standard deviations and the size `floor`.
    Where other observations would explain the misfit nearly as well, they are rejected too; of five
    that disagree, that is all of them. With `rescale`, the standard deviations are scaled to the
    scatter of the data itself.
    """
    had_weight = weight > 0
    weight = weight.copy()
    error, prediction_variance, gain = np.zeros((3, *weight.shape))
    epochs = np.arange(weight.shape[1])
    scale = 1.0
    rounds = np.zeros(weight.shape[1], dtype=int)
    for _ in range(len(weight)):  # each round but the last rejects an observation
        # An index would put the epochs first in memory, where the sums over slots are slow.
        round_weight, round_misclosure, round_design = (
            cells.take(epochs, axis=-1) for cells in (weight, misclosure, design)
        )
        blocks = EpochBlocks(round_design, round_weight)
        cofactor = np.einsum("ise,ise->se", blocks.basis, blocks.basis)
        redundancy = np.maximum(1 - round_weight * cofactor, 1e-6)
        error[:, epochs] = errors = (
            round_misclosure - blocks.fitted_values(round_weight * round_misclosure)
        ) / redundancy
        prediction_variance[:, epochs] = cofactor / redundancy
        gain[:, epochs] = blocks.position_gain(round_weight)
        testable = (round_weight > 0) & ((round_weight > 0).sum(axis=0) > 4)
        squares = errors**2 * round_weight * redundancy * testable  # of the w-test statistics
        if rescale and testable.any():
            scale = max(robust_sigma(np.sqrt(squares[testable])), 1e-3)
            rescale = False
        squares *= (np.abs(errors) > floor) / scale**2
        worst = squares.max(axis=0)
        failed = worst > sigmas**2
        accused = failed & (squares >= worst - _RIVAL_SQUARES) & (squares > 0)
        weight[:, epochs] = round_weight * ~accused
        # A weak observation, which hardly moves the solution, hides no other.
        rounds[epochs] += (accused & (redundancy < _WEAK_REDUNDANCY)).any(axis=0)
        epochs = epochs[failed]
        if not len(epochs):
            break
    doubtful = (rounds >= 2) & ((weight > 0).sum(axis=0) - 4 <= rounds)
    sigma = scale * np.sqrt(prediction_variance)
    variance = np.divide(scale**2, weight, out=np.zeros(weight.shape), where=weight > 0)
    detectable = np.maximum((sigmas + _POWER_SIGMAS) * np.sqrt(variance + sigma**2), floor)
    return Snooping(had_weight & (weight == 0), error, sigma, detectable, gain, scale, doubtful)
