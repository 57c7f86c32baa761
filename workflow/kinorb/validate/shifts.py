"""The search for a shift of an orbit's time tags that explains its misfit to other data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import Integers, Scalars, Times, dot, group_median, length
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS, nanoseconds, utc_to_gps

# A function of n rows (the probes) and n shifts. It gives each row's misfit in metres if the orbit
# is taken at the row's time plus its shift, in the shape (n, components).
Misfit = Callable[[Integers, Times], Scalars]
_PROBES = 24
_MIN_PROBES = 4
_REACH_NS = 26 * HOUR_NS  # of the search for a far shift
_GRID_NS = MINUTE_NS  # of that search
_CANDIDATES = 64  # the best points of the grid, from which Newton's method starts
_ITERATIONS = 6
_STRIDE_S = 600.0  # the longest step of Newton's method
_NUDGE_NS = SECOND_NS // 100  # for the numerical derivative
_WORST_ORBIT_M = 10.0  # of positions from code alone
_KNOWN_SHIFTS_S = {
    19.0: "TAI and GPS time",
    51.184: "TT and GPS time",
    43200.0: "noon and midnight",
}


@dataclass(frozen=True)
class Shift:
    """A shift of an orbit's time tags, with the orbit's misfit before and after it."""

    late_s: float  # the orbit's time tags minus the right ones
    before_m: float  # the median misfit without the shift; NaN if nothing overlaps
    after_m: float  # the median misfit with it

    @property
    def explains(self) -> bool:
        """Whether the shift removes nine tenths of the misfit, leaving an ordinary orbit error."""
        return bool(self.after_m < np.fmin(self.before_m / 10, _WORST_ORBIT_M))

    @property
    def follows_the_track(self) -> bool:
        """Whether the shift removes most of the misfit, as for a twin on the same track.

        A twin passes the same place, but the Earth has turned by then, so up to 7 % is left.
        """
        return self.after_m < self.before_m / 5

    def text(self, time_ns: int) -> str:
        """Describe the shift, as in "14 s late, the difference between UTC and GPS time".

        `time_ns` is the date whose leap seconds apply.
        """
        leap_s = float(utc_to_gps(np.array([time_ns]))[0] - time_ns) / SECOND_NS
        size_s = abs(self.late_s)
        words = f"{size_s * 1e3:.2g} ms" if size_s < 0.0995 else f"{round(size_s, 2):g} s"
        words += " late" if self.late_s > 0 else " early"
        for known_s, scales in (_KNOWN_SHIFTS_S | {leap_s: "UTC and GPS time"}).items():
            if known_s and abs(size_s - known_s) < 0.05:
                return f"{words}, the difference between {scales}"
        return words


def find_time_shift(misfit: Misfit, rows: Integers, *, far: bool = True) -> Shift:
    """Find the shift of an orbit's time tags that makes the misfit of some of these rows least.

    `misfit` gives the misfit of any rows with the orbit taken at shifted times. It is evaluated at
    up to 24 of `rows`, spread evenly: the probes. The shift is sought near zero or, with `far`,
    within 26 hours. Of shifts that explain the misfit about equally the smallest is returned, and
    if none does, the one found near zero.
    """
    probes = rows[np.linspace(0, len(rows) - 1, min(len(rows), _PROBES)).astype(np.int64)]
    if not len(probes):
        return Shift(0.0, np.nan, np.nan)

    def misfits_m(shifts_ns: Times) -> Scalars:
        """Return every probe's misfit under every shift, as (shifts, probes, components)."""
        each_m = misfit(np.tile(probes, len(shifts_ns)), np.repeat(shifts_ns, len(probes)))
        return each_m.reshape(len(shifts_ns), len(probes), -1)

    starts_ns = np.zeros(1, np.int64)
    before_m = float(_median_misfit_m(misfits_m(starts_ns))[0])
    if far:
        grid_ns = np.arange(-_REACH_NS, _REACH_NS + 1, _GRID_NS)
        best = np.argsort(_median_misfit_m(misfits_m(grid_ns)))[:_CANDIDATES]
        starts_ns = np.append(starts_ns, grid_ns[best])
    shifts_ns = _refine_shifts(misfits_m, starts_ns)
    after_m = _median_misfit_m(misfits_m(shifts_ns))
    shifts = [
        Shift(shift_ns / SECOND_NS, before_m, left_m)
        for shift_ns, left_m in zip(shifts_ns.tolist(), after_m.tolist(), strict=True)
    ]
    # The twins' range nearly repeats each revolution: of shifts that fit alike, take the smallest.
    good = [
        shift
        for shift in shifts
        if shift.explains and shift.after_m <= 2 * np.nanmin(after_m) + 1e-3
    ]
    return min(good, key=lambda shift: abs(shift.late_s), default=shifts[0])


def _median_misfit_m(misfits_m: Scalars) -> Scalars:
    """Return the median size of the misfit under each time shift, or NaN if too few are known.

    `misfits_m` is (shift, probe, component). A probe is one of the data's rows at which the shifts
    are tried. Its misfit is NaN where the shifted orbit does not cover it.
    """
    _, probes, components = misfits_m.shape
    sizes_m = length(misfits_m)
    # One position is enough to detect a shift, but one range is not.
    least = min(probes, _MIN_PROBES) if components > 1 else _MIN_PROBES
    return np.where(np.isfinite(sizes_m).sum(axis=1) >= least, _row_medians(sizes_m), np.nan)


def _refine_shifts(misfits_m: Callable[[Times], Scalars], shifts_ns: Times) -> Times:
    """Improve each trial shift of the time tags by Newton's method, towards the least misfit.

    `misfits_m` gives the misfit of a sample of the data's rows under each shift, as (shift, row,
    component). Each row proposes a step, and taking their median leaves outliers out. Six steps are
    made, each of at most 600 s.
    """
    for _ in range(_ITERATIONS):
        here_m = misfits_m(shifts_ns)
        rate_m_s = (misfits_m(shifts_ns + _NUDGE_NS) - here_m) * (SECOND_NS / _NUDGE_NS)
        step_s = _row_medians(-dot(here_m, rate_m_s) / (dot(rate_m_s, rate_m_s) + 1e-12))
        shifts_ns = shifts_ns + nanoseconds(np.nan_to_num(step_s).clip(-_STRIDE_S, _STRIDE_S))
    return shifts_ns


def _row_medians(values: Scalars) -> Scalars:
    """Return the median of the finite values in each row of a matrix."""
    return group_median(np.arange(values.size) // values.shape[1], values.ravel(), len(values))
