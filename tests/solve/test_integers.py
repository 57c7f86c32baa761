"""The integer search, against enumeration and against chance."""

from itertools import product

import numpy as np
from numpy.testing import assert_allclose

from kinorb.solve.integers import search_integers


def test_the_best_chain_and_the_likelihood_are_those_of_enumeration():
    random, lattice = np.random.default_rng(3), np.array(list(product(range(-3, 5), repeat=4)))
    for _ in range(20):
        shared = 0.2 * random.normal(size=(4, 2))
        covariance = shared @ shared.T + 0.06**2 * np.eye(4)
        values = random.multivariate_normal(np.ones(4), covariance)
        found = search_integers(values, covariance, 16)
        misfits = values - lattice
        squares = np.einsum("ni,ij,nj->n", misfits, np.linalg.inv(covariance), misfits)
        whole = values[found.order] - found.lower @ found.misfits[0]
        assert_allclose(whole, lattice[squares.argmin()][found.order], atol=1e-9)
        density = np.exp(-squares / 2).sum() / np.sqrt(np.linalg.det(2 * np.pi * covariance))
        assert_allclose(found.log_ratio, np.log(density), atol=0.05)


def test_integers_are_accepted_and_noise_is_not():
    random, covariance = np.random.default_rng(5), 0.11**2 * np.eye(150) + 0.3**2
    errors = 0.11 * random.normal(size=150) + 0.2
    found = search_integers(errors + random.integers(-99, 99, 150), covariance, 32)
    assert found.log_ratio > 50
    assert_allclose(found.lower @ (found.shares @ found.misfits), errors[found.order], atol=0.1)
    assert_allclose(found.whitening @ found.lower, np.eye(150), atol=1e-9)
    assert all(
        search_integers(random.uniform(0, 9, 150), covariance, 32).log_ratio < 0 for _ in range(20)
    )


def test_what_is_known_too_poorly_is_not_searched():
    assert search_integers(np.zeros(3), np.diag([0.04, 1.0, 0.01]), 8).order.tolist() == [2, 0]
    assert search_integers(np.zeros(0), np.zeros((0, 0)), 8).log_ratio == 0
