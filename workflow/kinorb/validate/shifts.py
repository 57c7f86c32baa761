"""Whether a shift of an orbit's time tags explains why it misses something."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, Times, dot, group_median, length
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS, nanoseconds, utc_to_gps

# Misfits (m) of some probes, (n, parts), if the orbit is read at each's time plus each's shift.
Misfit = Callable[[Integers, Times], Scalars]
_PROBES, _MIN_PROBES = 24, 4
_REACH_NS, _GRID_NS = 26 * HOUR_NS, MINUTE_NS
_CANDIDATES, _ITERATIONS, _STRIDE_S = 64, 6, 600.0
_NUDGE_NS = SECOND_NS // 100
_WORST_ORBIT_M = 10.0  # of positions from code alone
_KNOWN_SHIFTS_S = {
    19.0: "TAI and GPS time",
    51.184: "TT and GPS time",
    43200.0: "noon and midnight",
}


@dataclass(frozen=True)
class Shift:
    late_s: float  # the orbit's time tags minus the right ones
    before_m: float  # the median misfit without the shift; NaN if nothing overlaps
    after_m: float

    @property
    def explains(self) -> bool:
        """What is left is an orbit's ordinary error."""
        return bool(self.after_m < np.fmin(self.before_m / 10, _WORST_ORBIT_M))

    @property
    def follows_the_track(self) -> bool:
        """A twin passes the same place, but the Earth has turned by then: up to 7 % is left."""
        return self.after_m < self.before_m / 5

    def text(self, time_ns: int) -> str:
        """Such as "14 s late, the difference between UTC and GPS time"."""
        leap_s = float(utc_to_gps(np.array([time_ns]))[0] - time_ns) / SECOND_NS
        size_s = abs(self.late_s)
        words = f"{size_s * 1e3:.2g} ms" if size_s < 0.0995 else f"{round(size_s, 2):g} s"
        words += " late" if self.late_s > 0 else " early"
        for known_s, scales in (_KNOWN_SHIFTS_S | {leap_s: "UTC and GPS time"}).items():
            if known_s and abs(size_s - known_s) < 0.05:
                return f"{words}, the difference between {scales}"
        return words


def best_shift(misfit: Misfit, rows: Integers, *, far: bool = True) -> Shift:
    """The shift that fits a sample of the rows best: near zero or, if `far`, within 26 hours."""
    probes = rows[np.linspace(0, len(rows) - 1, min(len(rows), _PROBES)).astype(np.int64)]
    if not len(probes):
        return Shift(0.0, np.nan, np.nan)

    def misfits_m(shifts_ns: Times) -> Scalars:
        each_m = misfit(np.tile(probes, len(shifts_ns)), np.repeat(shifts_ns, len(probes)))
        return each_m.reshape(len(shifts_ns), len(probes), -1)

    starts_ns = np.zeros(1, np.int64)
    before_m = float(_typical_m(misfits_m(starts_ns))[0])
    if far:
        grid_ns = np.arange(-_REACH_NS, _REACH_NS + 1, _GRID_NS)
        best = np.argsort(_typical_m(misfits_m(grid_ns)))[:_CANDIDATES]
        starts_ns = np.append(starts_ns, grid_ns[best])
    shifts_ns = _refined(misfits_m, starts_ns)
    after_m = _typical_m(misfits_m(shifts_ns))
    shifts = [
        Shift(ns / SECOND_NS, before_m, m)
        for ns, m in zip(shifts_ns.tolist(), after_m.tolist(), strict=True)
    ]
    # The twins' range nearly repeats each revolution: of shifts that fit alike, take the smallest.
    good = [one for one in shifts if one.explains and one.after_m <= 2 * np.nanmin(after_m) + 1e-3]
    return min(good, key=lambda one: abs(one.late_s), default=shifts[0])


def _typical_m(misfits_m: Scalars) -> Scalars:
    """The median misfit under each shift; NaN where too few probes meet the orbit."""
    sizes_m, (_, probes, parts) = length(misfits_m), misfits_m.shape
    least = min(probes, _MIN_PROBES) if parts > 1 else _MIN_PROBES  # one position can tell a shift
    return np.where(np.isfinite(sizes_m).sum(axis=1) >= least, _row_medians(sizes_m), np.nan)


def _refined(misfits_m: Callable[[Times], Scalars], shifts_ns: Times) -> Times:
    """Newton's method on each probe; the median of their steps leaves outliers out."""
    for _ in range(_ITERATIONS):
        here_m = misfits_m(shifts_ns)
        rate_m_s = (misfits_m(shifts_ns + _NUDGE_NS) - here_m) * (SECOND_NS / _NUDGE_NS)
        step_s = _row_medians(-dot(here_m, rate_m_s) / (dot(rate_m_s, rate_m_s) + 1e-12))
        shifts_ns = shifts_ns + nanoseconds(np.nan_to_num(step_s).clip(-_STRIDE_S, _STRIDE_S))
    return shifts_ns


def _row_medians(values: Scalars) -> Scalars:
    return group_median(np.arange(values.size) // values.shape[1], values.ravel(), len(values))
