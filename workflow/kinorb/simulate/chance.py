"""Random numbers that depend on their keys alone.

A day then comes out the same whatever span it is simulated in, and tracks run on over midnight.
"""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from kinorb.geodesy.arrays import Scalars, Times
from kinorb.geodesy.time import SECOND_NS


def uniform(purpose: str, *keys: ArrayLike) -> Scalars:
    """Return random numbers between 0 and 1 that depend only on `purpose` and the keys.

    The keys are whole numbers or arrays of them, which are broadcast. The hash is SplitMix64.
    """
    state = np.array([zlib.crc32(purpose.encode())], np.uint64)
    for key in keys:
        state = state + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return ((state >> np.uint64(11)) + 0.5) / 2**53


def normal(purpose: str, *keys: ArrayLike) -> Scalars:
    """Return standard normal random numbers that depend only on `purpose` and the keys."""
    radius = np.sqrt(-2 * np.log(uniform(purpose, *keys)))
    return radius * np.cos(2 * np.pi * uniform(f"{purpose}'", *keys))


def wander(purpose: str, time_ns: Times, step_s: int, *keys: ArrayLike) -> Scalars:
    """Return smooth random values: straight lines between normal values `step_s` seconds apart.

    `purpose` and the keys choose the curve: equal ones always give the same value at a time.
    """
    cell, rest_ns = np.divmod(time_ns, step_s * SECOND_NS)
    before, after = (normal(f"{purpose}{step_s}", *keys, cell + i) for i in (0, 1))
    return before + (after - before) * rest_ns / (step_s * SECOND_NS)
