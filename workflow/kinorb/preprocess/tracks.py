"""The screening of observations into levelled tracks: steps 1 to 5 of docs/method.md."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kinorb.formats.records import Observations, Rows, with_ca_mode
from kinorb.formats.skipped import OTHER_SYSTEM
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    Times,
    changes,
    group_mean,
    number_runs,
    run_bounds,
    running_median,
)
from kinorb.geodesy.constellations import BY_LETTER, carriers_of, system_index
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.models.satellites import Satellite
from kinorb.preprocess.clock_steps import remove_clock_steps
from kinorb.preprocess.file_boundaries import data_edges, detect_relevelled_rows
from kinorb.preprocess.reasons import Reason, Reasons, drop
from kinorb.preprocess.slips import (
    detect_geometry_free_slips,
    detect_wide_lane_slips,
    geometry_free_excess_m,
)
from kinorb.settings import Screening

# A ripple is the smallest detectable step of L1 - L2. These limits detect a slip of (1, 1) cycles,
# which is 5.4 cm.
_RIPPLE_M, _RIPPLE_SIGMAS = 0.035, 3.0
_WILD_M = 1e11  # far beyond any range and clock offset; a double resolves 0.02 mm there


@dataclass(frozen=True, kw_only=True)
class Tracks(Rows):
    """The screened observations, dropped ones too, sorted by satellite, signal and time."""

    prn: Integers
    signals: Integers  # the tracking modes of the phases in use: see records.signal_pair
    code_signals: Integers  # those of the codes
    file_start_ns: Times  # the first epoch of the file that the row came from
    phase_m: Scalars  # LC
    code_m: Scalars  # PC; NaN where it is missing or a blunder
    wide_lane_cycles: Scalars  # Melbourne-Wübbena
    level_m: Scalars  # the track's mean of PC - LC
    lock: Integers  # numbers the spans in which the receiver says that it kept lock
    track: Integers  # numbers the spans without a detected slip
    smooth: Integers  # numbers the spans in which L1 - L2 shows not even a ripple
    civil_code: Flags  # a civil code stands in for P1 or P2
    reason: Reasons  # why the observation was dropped, or Reason.USED


Observed = TypeVar("Observed", Observations, Tracks)


def screen_span(
    observations: Observations, satellite: Satellite, settings: Screening, span_ns: tuple[int, int]
) -> Tracks:
    """Screen the observations of a span of time, and return that span's tracks.

    Half an orbit beyond each end is screened too, so that the span's ends do not cut tracks short.
    The tracks reach one second beyond the span, as a time tag may lie just off its epoch.
    """
    margin_ns = satellite.longest_track_ns
    nearby = observations.between(span_ns[0] - margin_ns, span_ns[1] + margin_ns)
    tracks = screen(keep_systems(nearby, settings.systems), satellite.period_s, settings)
    # A time tag may lie just outside the span that its epoch is in.
    return tracks.between(span_ns[0] - SECOND_NS, span_ns[1] + SECOND_NS)


def keep_systems(rows: Observed, letters: str) -> Observed:
    """Return the rows of the constellations with these letters, and note the others as skipped."""
    wanted = np.isin(system_index(rows.prn), [BY_LETTER[letter].index for letter in letters])
    if wanted.all():
        return rows
    return rows.note_skipped(OTHER_SYSTEM, rows.time_ns[~wanted]).take(wanted)


def screen(observations: Observations, period_s: float, settings: Screening) -> Tracks:
    """Screen the observations: drop unfit ones, split tracks at cycle slips, and level each track.

    A track's level is its mean of PC - LC, which turns its phases into ranges. Clock steps that
    only codes or only phases show are removed, and code blunders become NaN. `observations` must be
    merged, and so sorted by satellite and time. `period_s` is the orbital period. A dropped
    observation keeps its row, and gets a reason.
    """
    obs = _substitute_ca_phase(observations) if settings.ca_phase else observations
    obs = _sort_by_signals(_blank_wild_values(obs))
    reason = _screen_signals(obs, settings)
    shortest_s = settings.min_track_periods * period_s

    pass_number = _number_passes(obs, reason, settings.track_gap_periods * period_s)
    short = _flag_short_tracks(obs, reason, pass_number, pass_number, shortest_s)
    drop(reason, short, Reason.SHORT_TRACK)
    # A loss-of-lock flag on a dropped observation breaks the track as well.
    lock = number_runs(changes(pass_number) | obs.lost_lock)
    obs = remove_clock_steps(obs, _is_kept(reason), lock)

    excess_m = _geometry_free_excess_m(obs, reason, lock)
    ripples = detect_geometry_free_slips(excess_m, _RIPPLE_M, _RIPPLE_SIGMAS)
    lock = _split_spans(lock, detect_relevelled_rows(obs, _is_kept(reason), lock, ripples))
    limits = settings.geometry_free_limit_m, settings.geometry_free_sigmas
    track = _split_spans(lock, detect_geometry_free_slips(excess_m, *limits))

    obs = _keep_commonest_codes(obs, track)
    carriers = carriers_of(obs.prn)
    phase_m = ionosphere_free(carriers, obs.phase1_m, obs.phase2_m)
    code_m = ionosphere_free(carriers, obs.code1_m, obs.code2_m)
    code_m[_detect_code_blunders(code_m - phase_m, reason, track, settings)] = np.nan
    cycles = melbourne_wubbena(carriers, obs.phase1_m, obs.phase2_m, obs.code1_m, obs.code2_m)
    cycles /= carriers.wide_lane_m
    track = _split_at_wide_lane_slips(
        cycles, _is_kept(reason) & np.isfinite(code_m), track, settings
    )
    short = _flag_short_tracks(obs, reason, pass_number, track, shortest_s)
    drop(reason, short, Reason.SHORT_AFTER_SLIP)

    level_m = group_mean(track, code_m - phase_m, _is_kept(reason) & np.isfinite(code_m))[track]
    drop(reason, np.isnan(level_m), Reason.NO_SOUND_CODE)
    return Tracks(
        time_ns=obs.time_ns,
        prn=obs.prn,
        signals=obs.signals.astype(np.int64),
        code_signals=obs.code_signals.astype(np.int64),
        file_start_ns=obs.file_start_ns,
        phase_m=phase_m,
        code_m=code_m,
        wide_lane_cycles=cycles,
        level_m=level_m,
        lock=lock,
        track=track,
        smooth=_split_spans(track, ripples),
        civil_code=obs.civil_code,
        reason=reason,
        origins=obs.origins,
    )


def _is_kept(reason: Reasons) -> Flags:
    """Flag the observations that have not been dropped."""
    return reason == Reason.USED


def _split_spans(numbers: Integers, rows: Integers) -> Integers:
    """Return each row's new span number, after also starting a span at each of these `rows`."""
    starts = changes(numbers)
    starts[rows] = True
    return number_runs(starts)


def _blank_wild_values(obs: Observations) -> Observations:
    """Return the observations with NaN in place of impossibly large codes and phases."""

    def blank(values_m: Scalars) -> Scalars:
        """Return the values with NaN in place of those too large to be a range."""
        return np.where(np.abs(values_m) < _WILD_M, values_m, np.nan)

    phases = replace(obs, phase1_m=blank(obs.phase1_m), phase2_m=blank(obs.phase2_m))
    return replace(phases, code1_m=blank(obs.code1_m), code2_m=blank(obs.code2_m))


def _substitute_ca_phase(obs: Observations) -> Observations:
    """Return the observations with the C/A channel's phase as L1, wherever that was observed."""
    from_ca = np.isfinite(obs.phase_ca_m)
    phase1_m = np.where(from_ca, obs.phase_ca_m, obs.phase1_m)
    with_ca = with_ca_mode(obs.signals)
    return replace(obs, phase1_m=phase1_m, signals=np.where(from_ca, with_ca, obs.signals))


def _keep_commonest_codes(obs: Observations, track: Integers) -> Observations:
    """Return the observations with only the commonest pair of codes in each track.

    Another code has another bias, so one that fills a gap would look like a cycle slip.
    """
    rows = np.flatnonzero(np.isfinite(obs.code1_m - obs.code2_m))
    if np.array_equal(changes(track[rows], obs.code_signals[rows]), changes(track[rows])):
        return obs
    pairs, pair = np.unique(obs.code_signals[rows], return_inverse=True)
    votes = np.zeros((track[-1] + 1, len(pairs)), np.int64)
    np.add.at(votes, (track[rows], pair), 1)
    other = obs.code_signals != pairs[votes.argmax(axis=1)][track]
    return replace(
        obs,
        code1_m=np.where(other, np.nan, obs.code1_m),
        code2_m=np.where(other, np.nan, obs.code2_m),
        civil_code=obs.civil_code & ~other,
    )


def _sort_by_signals(obs: Observations) -> Observations:
    """Return the observations sorted by satellite, then by pair of signals, then by time.

    Each pair of signals has its own ambiguity, and resumes its own track after a drop-out.
    """
    mixed = (obs.signals != obs.signals[:1]).any()
    return obs.take(np.lexsort((obs.signals, obs.prn))) if mixed else obs


def _screen_signals(obs: Observations, settings: Screening) -> Reasons:
    """Return a first reason for each row: missing signal, weak signal, or USED."""
    reason = np.zeros(len(obs), dtype=np.uint8)
    drop(reason, np.isnan(obs.phase1_m - obs.phase2_m), Reason.MISSING_SIGNAL)
    drop(reason, (obs.strength > 0) & (obs.strength < settings.min_strength), Reason.WEAK_SIGNAL)
    return reason


def _number_passes(obs: Observations, reason: Reasons, longest_gap_s: float) -> Integers:
    """Return for each row the number of its pass.

    A pass is one satellite on one pair of signals, until the kept observations have a gap of over
    `longest_gap_s`.
    """
    rows = np.flatnonzero(_is_kept(reason))
    after_gap = np.diff(obs.time_ns[rows]) > longest_gap_s * SECOND_NS
    return _split_spans(number_runs(changes(obs.prn, obs.signals)), rows[1:][after_gap])


def _flag_short_tracks(
    obs: Observations, reason: Reasons, pass_number: Integers, track: Integers, shortest_s: float
) -> Flags:
    """Flag the kept observations whose track lasts less than `shortest_s`.

    Within a pass, a track's length counts across a file boundary. A track that reaches the start or
    the end of the data has an unknown length, and is never short.
    """
    rows = np.flatnonzero(_is_kept(reason))
    short = np.zeros(len(obs), dtype=bool)
    if shortest_s and len(rows):
        at_file_boundary = changes(obs.file_start_ns[rows]) & ~changes(pass_number[rows])
        starts = changes(track[rows]) & ~at_file_boundary
        first, last = (rows[bound] for bound in run_bounds(starts))
        begins, ends = data_edges(obs)
        short[rows] = obs.time_ns[last] - obs.time_ns[first] < shortest_s * SECOND_NS
        short[rows] &= ~begins[first] & ~ends[last]
    return short


def _geometry_free_excess_m(obs: Observations, reason: Reasons, track: Integers) -> Scalars:
    """Return the size of each change of L1 - L2 that its local rate does not explain.

    It is NaN for dropped observations, and at the first kept one of each track.
    """
    rows = np.flatnonzero(_is_kept(reason))
    excess_m = np.full(len(obs), np.nan)
    time_s = (obs.time_ns - obs.time_ns[:1])[rows] / SECOND_NS
    phase_m = (obs.phase1_m - obs.phase2_m)[rows]
    excess_m[rows] = geometry_free_excess_m(phase_m, time_s, changes(track[rows]))
    return excess_m


def _detect_code_blunders(
    excess_m: Scalars, reason: Reasons, track: Integers, settings: Screening
) -> Integers:
    """Return the row indices at which PC - LC (`excess_m`) is far from its running median."""
    rows = np.flatnonzero(_is_kept(reason) & np.isfinite(excess_m))
    typical_m = running_median(excess_m[rows], changes(track[rows]), reach=3)
    return rows[np.abs(excess_m[rows] - typical_m) > settings.code_blunder_m]


def _split_at_wide_lane_slips(
    cycles: Scalars, sound: Flags, track: Integers, settings: Screening
) -> Integers:
    """Return each row's new track number, after splitting the tracks at Melbourne-Wübbena slips.

    Only the rows that `sound` flags are tested.
    """
    rows = np.flatnonzero(sound)
    limits = settings.wide_lane_sigmas, settings.wide_lane_floor_cycles
    return _split_spans(
        track, rows[detect_wide_lane_slips(cycles[rows], changes(track[rows]), *limits)]
    )
