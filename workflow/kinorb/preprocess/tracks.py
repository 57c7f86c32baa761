"""Steps 1 to 5 of the method: from observations to screened, levelled tracks."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.records import Observations, Rows
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    changes,
    distinct,
    group_mean,
    group_median,
    number_runs,
    run_bounds,
    running_median,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S, WIDE_LANE_M
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.preprocess.reasons import Reason, Reasons, drop
from kinorb.preprocess.slips import geometry_free_slips, wide_lane_slips
from kinorb.settings import Screening

_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000


@dataclass(frozen=True, kw_only=True)
class Tracks(Rows):
    """Every observation, sorted by satellite, signal and time."""

    prn: Integers
    signals: Integers  # which pair of signals the phases come from
    phase_m: Scalars  # LC
    code_m: Scalars  # PC; NaN where it is missing or a blunder
    wide_lane_cycles: Scalars  # Melbourne-Wübbena
    level_m: Scalars  # the track's mean of PC - LC
    lock: Integers  # numbers the spans in which the receiver says that it kept lock
    track: Integers  # numbers the spans without a detected slip
    civil_code: Flags
    reason: Reasons


def screen(observations: Observations, period_s: float, settings: Screening) -> Tracks:
    """`observations` are merged, and so sorted by satellite and time."""
    obs, phase1_m, signals = observations, observations.phase1_m, observations.signals
    if settings.ca_phase:
        from_ca = np.isfinite(obs.phase_ca_m)
        phase1_m, signals = np.where(from_ca, obs.phase_ca_m, phase1_m), signals * 2 + from_ca
    # Each pair of signals has its own ambiguity, and resumes its own track after a drop-out.
    if len(obs) and (signals != signals[0]).any():
        order = np.lexsort((signals, obs.prn))
        obs, phase1_m, signals = obs.take(order), phase1_m[order], signals[order]
    phase_m = ionosphere_free(phase1_m, obs.phase2_m)
    code_m = ionosphere_free(obs.code1_m, obs.code2_m)
    time_s = (obs.time_ns - obs.time_ns[:1]) / SECOND_NS

    reason = np.zeros(len(obs), dtype=np.uint8)
    drop(reason, np.isnan(phase_m), Reason.MISSING_SIGNAL)
    drop(reason, (obs.strength > 0) & (obs.strength < settings.min_strength), Reason.WEAK_SIGNAL)

    def kept(numbers: Integers) -> tuple[Integers, Flags]:
        """The rows still in use, and at which of them `numbers` changes."""
        rows = np.flatnonzero(reason == Reason.USED)
        return rows, changes(numbers[rows])

    def split(numbers: Integers, rows: Integers, breaks: Flags) -> Integers:
        starts = changes(numbers)
        starts[rows[breaks]] = True
        return number_runs(starts)

    def drop_short(numbers: Integers, why: Reason) -> None:
        rows, starts = kept(numbers)
        first, last = (time_s[rows[bound]] for bound in run_bounds(starts))
        reason[rows[last - first < settings.min_track_periods * period_s]] = why

    visit = number_runs(changes(obs.prn, signals))
    rows, _ = kept(visit)
    visit = split(
        visit, rows, np.diff(time_s[rows], prepend=0) > settings.track_gap_periods * period_s
    )
    drop_short(visit, Reason.SHORT_TRACK)
    # A flag on a dropped observation breaks the track as well.
    lock = number_runs(changes(visit) | obs.lost_lock)

    rows, starts = kept(lock)
    jump_m = _clock_jumps_m(obs.time_ns, rows, starts, code_m - phase_m)
    phase_m, phase1_m, phase2_m = phase_m + jump_m, phase1_m + jump_m, obs.phase2_m + jump_m
    iono_slips = geometry_free_slips(
        (phase1_m - phase2_m)[rows],
        time_s[rows],
        starts,
        settings.geometry_free_limit_m,
        settings.geometry_free_sigmas,
    )
    track = split(lock, rows, iono_slips)

    rows = rows[np.isfinite(code_m[rows])]
    excess_m = (code_m - phase_m)[rows]
    typical_m = running_median(excess_m, changes(track[rows]), reach=3)
    blunder = np.abs(excess_m - typical_m) > settings.code_blunder_m
    code_m[rows[blunder]] = np.nan
    rows = rows[~blunder]
    cycles = melbourne_wubbena(phase1_m, phase2_m, obs.code1_m, obs.code2_m) / WIDE_LANE_M
    limits = settings.wide_lane_sigmas, settings.wide_lane_floor_cycles
    track = split(track, rows, wide_lane_slips(cycles[rows], changes(track[rows]), *limits))
    drop_short(track, Reason.SHORT_AFTER_SLIP)

    sound = (reason == Reason.USED) & np.isfinite(code_m)
    level_m = group_mean(track, code_m - phase_m, sound)[track]
    drop(reason, np.isnan(level_m), Reason.NO_SOUND_CODE)
    return Tracks(
        time_ns=obs.time_ns,
        prn=obs.prn,
        signals=signals.astype(np.int64),
        phase_m=phase_m,
        code_m=code_m,
        wide_lane_cycles=cycles,
        level_m=level_m,
        lock=lock,
        track=track,
        civil_code=obs.civil_code,
        reason=reason,
        origins=obs.origins,
    )


def _clock_jumps_m(time_ns: Times, rows: Integers, starts: Flags, excess_m: Scalars) -> Scalars:
    """What to add to the phases where a receiver's millisecond jumps show in its codes alone.

    Such a jump moves PC - LC of all satellites at one epoch by whole light-milliseconds.
    """
    step = np.diff(excess_m[rows], prepend=np.nan)[~starts] / _MILLISECOND_M
    if not (np.abs(step) > 0.5).any():
        return np.zeros(len(time_ns))
    epoch_ns = distinct(time_ns)
    epoch = np.searchsorted(epoch_ns, time_ns)
    at = epoch[rows[~starts]]
    typical = np.nan_to_num(group_median(at, step, len(epoch_ns)))
    whole = np.rint(typical)
    agreeing = np.bincount(at[np.abs(step - whole[at]) < 1e-3], minlength=len(epoch_ns))
    return np.cumsum(np.where(agreeing >= 3, whole, 0.0))[epoch] * _MILLISECOND_M
