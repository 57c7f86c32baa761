"""The spacing of an orbit's epochs: the interval that a file states, and steps that break it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinorb.formats.parquet import Table
from kinorb.geodesy.arrays import Times
from kinorb.geodesy.time import SECOND_NS, iso
from kinorb.pipeline.tables import Series

UNEVEN = "the kinematic positions are unevenly spaced"


def common_interval_ns(time_ns: Times, interval_s: float) -> int:
    """Return the interval of two or more rising epochs that were solved at `interval_s`.

    It is the longest of which all steps are multiples, if that is at least `interval_s`. Otherwise
    the epochs are uneven, and it is `interval_s` or their shortest step, whichever is longer.
    """
    steps_ns = np.diff(time_ns)
    interval_ns = round(interval_s * SECOND_NS)
    divisor_ns = int(np.gcd.reduce(steps_ns))
    return divisor_ns if divisor_ns >= interval_ns > 0 else max(interval_ns, int(steps_ns.min()))


def with_common_interval(orbit: Series, tables: Sequence[Table]) -> Series:
    """Return an orbit whose `step_ns` is, in every row, the interval that its file is to state.

    `tables` are its arcs, and give only the least `interval_s` at which one was solved. An orbit of
    under two epochs is returned as it is.
    """
    if len(orbit) < 2:
        return orbit
    interval_s = min(table.metadata.get("settings", {}).get("interval_s", 0) for table in tables)
    step_ns = common_interval_ns(orbit.time_ns, interval_s)
    return replace(orbit, step_ns=np.full(len(orbit), step_ns))


def describe_uneven_steps(time_ns: Times, step_ns: int) -> str:
    """Return a message if the epochs are not all whole steps apart, and otherwise ""."""
    steps_ns = np.diff(time_ns)
    odd = np.flatnonzero(steps_ns % step_ns)
    if not len(odd):
        return ""
    first_s = steps_ns[odd[0]] / SECOND_NS
    return (
        f"{UNEVEN}, first with a step of {first_s:.10g} s after "
        f"{iso(time_ns[odd[0]])}. The interval in an SP3 header, "
        f"{step_ns / SECOND_NS:.10g} s, does not give their times, so read each epoch's own. For "
        "even steps, set interval_s to a multiple of the data's sampling or, where the sampling "
        "shifts, solve each part alone"
    )
