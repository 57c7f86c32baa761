"""The search for whole numbers behind correlated real ones, for ties and for fixing alike.

It is integer bootstrapping (Teunissen 1998), widened to a beam: one number after another is
rounded given those before it, the surest first, and the likeliest chains of choices are kept.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars
from kinorb.solve.banded import invert_lower_triangular

_WIDEST_SIGMA = 0.5  # a number whose conditional sigma is larger is not searched


@dataclass(frozen=True)
class Search:
    """The result of an integer search: the likeliest chains of integers, and their test."""

    order: Integers  # the numbers that were searched, the surest first
    lower: Scalars  # the Cholesky factor of their covariance
    whitening: Scalars  # its inverse
    misfits: Scalars  # (chain, number): real less whole, whitened
    shares: Scalars  # each chain's probability; the likeliest comes first
    log_ratio: float  # of the likelihood of whole numbers to that of values spread evenly

    @property
    def expected_log_ratio(self) -> float:
        """The log ratio to expect if the numbers are whole and their covariance is right.

        It measures the power of the test.
        """
        return float(-np.log(np.sqrt(2 * np.pi * np.e) * self.lower.diagonal()).sum())


def search_integers(values: Scalars, covariance: Scalars, chains: int) -> Search:
    """Search for the integers behind real values with this covariance, keeping `chains` candidates.

    A candidate, or chain, is one choice of integer for every searched value. Values that are known
    too poorly, even given the others, are left out of the search. The result holds each candidate's
    whitened misfits and probability, and the log likelihood ratio of integers to arbitrary values.
    """
    order, lower = _factorise_surest_first(covariance)
    misfits = np.zeros((1, len(order)))
    cost = np.zeros(1)
    sigma = lower.diagonal()
    down_and_up = np.array([[0.0], [1.0]])
    for k, (value, row) in enumerate(zip(values[order].tolist(), lower, strict=True)):
        # Each chain branches in two: the number, given the chain so far, is rounded down and up.
        misfit = ((value - misfits[:, :k] @ row[:k]) % 1 - down_and_up) / sigma[k]
        total = (cost + misfit * misfit).ravel()
        best = total.argsort()[:chains]
        misfits = misfits.take(best % len(cost), axis=0)
        cost = total[best]
        misfits[:, k] = misfit.take(best)
    likelihood = np.exp((cost[0] - cost) / 2)
    log_density = -cost[0] / 2 - np.log(np.sqrt(2 * np.pi) * sigma).sum()
    log_ratio = float(log_density + np.log(likelihood.sum()))
    return Search(
        order,
        lower,
        invert_lower_triangular(lower),
        misfits,
        likelihood / likelihood.sum(),
        log_ratio,
    )


def _factorise_surest_first(covariance: Scalars) -> tuple[Integers, Scalars]:
    """Return an order of the numbers, and the Cholesky factor of their covariance in that order.

    Each step takes the number that is known best, given those before it. The order ends where the
    rest are known worse than `_WIDEST_SIGMA`.
    """
    columns = np.zeros_like(covariance)
    conditional_variance = covariance.diagonal().copy()
    order: list[int] = []
    for k in range(len(conditional_variance)):
        best = int(conditional_variance.argmin())
        if not 0 < conditional_variance[best] <= _WIDEST_SIGMA**2:
            break
        conditional_covariance = covariance[best] - columns[:k, best] @ columns[:k]
        columns[k] = conditional_covariance / np.sqrt(conditional_variance[best])
        conditional_variance -= columns[k] ** 2
        conditional_variance[best] = np.inf
        order.append(best)
    return np.array(order, dtype=np.int64), np.tril(columns[: len(order), order].T)
