"""Whether a shift of an orbit's time tags explains why it misses something."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, Times, length, median
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS, nanoseconds, utc_to_gps

# Misfits (m) of some probes, (n, parts), if the orbit is read at each's time plus each's shift.
Misfit = Callable[[Integers, Times], Scalars]
_PROBES, _MIN_PROBES = 24, 4
_REACH_NS, _GRID_NS = 26 * HOUR_NS, MINUTE_NS
_CANDIDATES, _ITERATIONS = 4, 6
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
    before_m = float(_typical_m(misfit, probes, np.zeros(1, np.int64))[0])
    near = _refined(misfit, probes, 0, before_m)
    if near.explains or not far or len(probes) < _MIN_PROBES:
        return near
    grid_ns = np.arange(-_REACH_NS, _REACH_NS + 1, _GRID_NS)
    starts_ns = grid_ns[np.argsort(_typical_m(misfit, probes, grid_ns))[:_CANDIDATES]]
    others = [_refined(misfit, probes, int(start_ns), before_m) for start_ns in starts_ns]
    return min((one for one in others if one.explains), key=lambda one: one.after_m, default=near)


def _typical_m(misfit: Misfit, probes: Integers, shifts_ns: Times) -> Scalars:
    """The median misfit under each shift; NaN where too few probes meet the orbit."""
    sizes_m = length(misfit(np.tile(probes, len(shifts_ns)), np.repeat(shifts_ns, len(probes))))
    ordered_m = np.sort(sizes_m.reshape(len(shifts_ns), len(probes)), axis=1)
    count = np.isfinite(ordered_m).sum(axis=1)
    enough = count >= _MIN_PROBES
    typical_m = np.full(len(shifts_ns), np.nan)
    typical_m[enough] = ordered_m[enough, count[enough] // 2]
    return typical_m


def _refined(misfit: Misfit, probes: Integers, shift_ns: int, before_m: float) -> Shift:
    """Newton's method on each probe; the median of their steps leaves outliers out."""
    for _ in range(_ITERATIONS):
        here_m, next_m = (
            misfit(probes, np.full(len(probes), shift_ns + more_ns)) for more_ns in (0, _NUDGE_NS)
        )
        rate_m_s = (next_m - here_m) * (SECOND_NS / _NUDGE_NS)
        step_s = median(-(here_m * rate_m_s).sum(axis=1) / (length(rate_m_s) ** 2 + 1e-12))
        if not abs(step_s) < _REACH_NS / SECOND_NS:
            break
        shift_ns += int(nanoseconds(step_s))
    after_m = float(_typical_m(misfit, probes, np.array([shift_ns]))[0])
    return Shift(shift_ns / SECOND_NS, before_m, after_m)
