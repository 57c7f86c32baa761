"""Step 7: slips in the residuals, and with them the ambiguities of the arc.

Between two epochs, the changes of all phases must fit one change of position and clock. That
test sees every slip that matters to LC, such as (1, 1), (9, 7) and (77, 60) cycles, whatever the
ionosphere and the code do. A false lock fails it at every epoch, or else in the sum.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Scalars,
    changes,
    group_mean,
    group_median,
    group_sum,
    number_runs,
    run_bounds,
)
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.settings import Solver
from kinorb.solve.arc import Arc
from kinorb.solve.snooping import snoop

_LONGEST_REJOINED_GAP_S = 180.0

# A drift must pass both limits. Orbit errors and wind-up stay under them along a track.
_DRIFT_SIGMAS = 8.0
_DRIFT_M = 0.15

_MOST_DRIFTS_AT_ONCE = 3  # rounds of the test, each without the drifting tracks found so far
_SURE_SLIP_M = 100.0  # a change of PC - LC that no code error explains
_RELEVELLED_SIGMAS = 2.5  # the median step at a file boundary; chance gives 0.7
_COUNTED_EPOCH_S = 30.0  # `min_track_epochs` counts denser data in epochs of this length


def forced_breaks(arc: Arc, settings: Solver) -> Flags:
    """Flag the rows at which a new ambiguity starts whatever the residuals say.

    Those are a track's start (with `rejoin_tracks`, only a new lock), and a slip of over 100 m.
    Midnight is among them: orbits and clocks are made day by day, and each may jump there. So are
    other steps of the products and, with `yaw_mask`, both ends of a transmitter's yaw manoeuvre,
    which can wind the phase up by a cycle.
    """
    tracks = arc.tracks
    spans = tracks.lock if settings.rejoin_tracks else tracks.track
    sure_slip = np.abs(np.diff(tracks.level_m, prepend=0.0)) > _SURE_SLIP_M
    day = tracks.time_ns // DAY_NS
    off_yaw = arc.gps.off_yaw & settings.yaw_mask
    return sure_slip | changes(spans, day, arc.gps.solution, off_yaw)


@dataclass(frozen=True)
class Breaks:
    """The outcome of the slip search: where ambiguities start, and which phases are left out."""

    starts: Flags  # the rows at which a new ambiguity starts
    unsteady: Flags  # the phases that are not to be used
    slipped: Flags  # the steps that failed the test
    detectable_m: Scalars  # the minimal detectable slip at each step that passed
    gain: Scalars  # how far each metre of such a slip would move the position


@dataclass(frozen=True)
class _Steps:
    """The time differences of the phases: each one's change since the row before."""

    forced: Flags  # a new ambiguity starts here whatever the residuals say
    paired: Flags  # the row before is of the same track and of the epoch before
    suspect: Flags  # preprocessing found a slip between the two
    size_m: Scalars
    variance_m2: Scalars
    clock_walk_m2_s: Scalars  # how fast the error of the interpolated GNSS clock wanders


@dataclass(frozen=True)
class _StepTests:
    """The outcome of testing each phase's step against the other satellites of its epoch."""

    slipped: Flags  # the step failed the test
    cleared: Flags  # it is so surely no slip that a suspicion from preprocessing is overruled
    drifting: Flags  # its track's steps add up to a drift
    doubtful: Flags  # several tracks slipped at its epoch, and it is not plain which
    detectable_m: Scalars  # as in Breaks
    gain: Scalars  # as in Breaks


def find_breaks(
    arc: Arc,
    residual_m: Scalars,
    noise_m2: Scalars,
    settings: Solver,
    *,
    rejoin: bool,
    drifts: bool,
) -> Breaks:
    """Find where ambiguities start, and which phases are too unsteady to be used.

    A phase is unsteady if its ambiguity would last too briefly or, with `drifts`, if its track's
    changes from epoch to epoch add up to a drift.

    `residual_m` is the phase misclosure less position and clock, but with its ambiguity, and
    `noise_m2` the variance of its noise. Set `rejoin` if those positions are good enough to carry
    an ambiguity across a short gap or a lone outlier.
    """
    steps = _time_differences(arc, residual_m, noise_m2, settings)
    tests = _snoop_steps(arc, steps, settings, precise=rejoin, drifts=drifts)
    starts = ~steps.paired | tests.slipped | (steps.suspect & ~tests.cleared) | tests.doubtful
    unsteady = _flag_runs_of_few_epochs(starts, settings) | tests.drifting
    if rejoin:
        starts &= ~_flag_bridged_gaps(arc, residual_m, steps, unsteady, settings)
    unsteady |= _flag_brief_runs(starts, unsteady, settings)
    starts &= ~unsteady  # these have no weight, and need no ambiguity
    starts[0] = True
    return Breaks(starts, unsteady, tests.slipped, tests.detectable_m, tests.gain)


def _time_differences(arc: Arc, residual_m: Scalars, noise_m2: Scalars, settings: Solver) -> _Steps:
    """Return the change of each phase residual since the row before, with its variance.

    The variance is that of both phases' noise (`noise_m2`), and of the interpolated GNSS clock and
    orbit. The result also flags which changes can be tested, and which are suspected slips.
    """
    forced = forced_breaks(arc, settings)
    paired = ~forced & (np.diff(arc.grid.epoch, prepend=0) == 1)
    step_s = np.diff(arc.tracks.time_ns, prepend=0) / SECOND_NS
    walk_m2_s = np.maximum(arc.gps.clock_walk_m2_s, np.roll(arc.gps.clock_walk_m2_s, 1))
    variance_m2 = noise_m2 + np.roll(noise_m2, 1) + walk_m2_s * np.abs(step_s)
    variance_m2 += np.diff(arc.gps.orbit_sigma_m, prepend=0.0) ** 2
    suspect = paired & changes(arc.tracks.track)
    return _Steps(forced, paired, suspect, np.diff(residual_m, prepend=0.0), variance_m2, walk_m2_s)


def _snoop_steps(
    arc: Arc, steps: _Steps, settings: Solver, *, precise: bool, drifts: bool
) -> _StepTests:
    """Test each phase's change since the epoch before for a slip, with Baarda's w-test.

    With `drifts`, the test is repeated without each track that is found to drift. An epoch is
    doubtful if several tracks slipped there and it is not plain which. Epochs are flagged so only
    if the positions are `precise`, as otherwise their errors are in these changes too.
    """
    grid = arc.grid
    limits = (settings.slip_sigmas, settings.slip_floor_m)
    size_m = grid.spread(steps.size_m * steps.paired)
    drifting = np.zeros_like(steps.paired)
    witnesses = _flag_reference_steps(arc, steps)
    for _ in range(_MOST_DRIFTS_AT_ONCE):
        tested = witnesses & ~drifting
        weight = grid.spread(tested / steps.variance_m2)
        snooping = snoop(arc.design, size_m, weight, *limits, rescale=True)
        error_m = grid.gather(snooping.error)
        prediction_m = grid.gather(snooping.prediction_sigma)
        slipped = grid.gather(snooping.rejected)
        sigma_m = snooping.scale * np.sqrt(steps.variance_m2)
        error_sigma_m = np.hypot(sigma_m, prediction_m)
        kept = tested & ~slipped
        weight = (kept & (grid.count(kept) > 4)[grid.epoch]) / error_sigma_m**2
        if not drifts:
            break
        newly_drifting = _flag_drifting_tracks(grid.epoch, steps.forced, error_m, weight)
        if not newly_drifting.any():
            break
        drifting |= newly_drifting

    limit_m = np.maximum(settings.slip_floor_m, 2 * sigma_m)
    cleared = (np.abs(error_m) < limit_m) & (prediction_m < limit_m / 2)
    # A large spike or a false lock names the culprit, so its epoch is not doubtful.
    explained = grid.count(_flag_repeated_failures(slipped) & (np.abs(error_m) > 2 * limit_m)) > 0
    doubtful = snooping.doubtful & ~explained
    doubtful |= _flag_jumps_at_file_boundaries(arc, steps, np.abs(error_m) / error_sigma_m, slipped)
    return _StepTests(
        slipped=slipped,
        cleared=cleared,
        drifting=drifting,
        doubtful=precise & doubtful[grid.epoch],
        detectable_m=grid.gather(snooping.detectable),
        gain=grid.gather(snooping.gain),
    )


def _flag_jumps_at_file_boundaries(
    arc: Arc, steps: _Steps, sigmas: Scalars, slipped: Flags
) -> Flags:
    """Flag the epochs at which a new file begins and its phases jump, if only by centimetres.

    `sigmas` is the error of each phase's change, in its own standard deviations. The phases jump if
    its median is over 2.5, or if at least two have `slipped`.
    """
    grid = arc.grid
    at_boundary = steps.paired & changes(arc.tracks.file_start_ns)
    typical = group_median(grid.epoch[at_boundary], sigmas[at_boundary], grid.epochs)
    return (typical > _RELEVELLED_SIGMAS) | (grid.count(at_boundary & slipped) >= 2)


def _flag_reference_steps(arc: Arc, steps: _Steps) -> Flags:
    """Flag the phase changes from which each epoch's change of position and clock is estimated.

    One in which preprocessing suspects a slip is left out, to be judged by the other satellites,
    where there are at least five of those.
    """
    enough = arc.grid.count(steps.paired & ~steps.suspect) >= 5
    return steps.paired & ~(steps.suspect & enough[arc.grid.epoch])


def _flag_repeated_failures(slipped: Flags) -> Flags:
    """Flag the slips whose track also fails the test at the epoch before or after.

    Such a failure is a spike or a false lock.
    """
    return slipped & (np.roll(slipped, 1) | np.roll(slipped, -1))


def _flag_runs_of_few_epochs(starts: Flags, settings: Solver) -> Flags:
    """Flag the rows of each ambiguity that has fewer than `min_track_epochs` epochs."""
    first, last = run_bounds(starts)
    return last - first + 1 < settings.min_track_epochs


def _flag_brief_runs(starts: Flags, unsteady: Flags, settings: Solver) -> Flags:
    """Flag the rows of each ambiguity whose steady phases last under `min_track_epochs` times 30 s.

    Dense data resolves a fading signal into shreds of seconds, which carry no information.
    """
    run = number_runs(starts & ~unsteady) + 1
    length_s = group_sum(run, ~unsteady)[run] * settings.interval_s
    return length_s < settings.min_track_epochs * _COUNTED_EPOCH_S


def _flag_bridged_gaps(
    arc: Arc, residual_m: Scalars, steps: _Steps, unsteady: Flags, settings: Solver
) -> Flags:
    """Flag the rows at which a track resumes at its old level after a short gap or an outlier.

    Such a row needs no new ambiguity. The `unsteady` rows count as missing. A gap of over 180 s, or
    one with a forced break in it, is never bridged.
    """
    rows = np.flatnonzero(~unsteady)
    bridged = np.zeros_like(unsteady)
    gap_s = np.diff(arc.tracks.time_ns[rows], prepend=0) / SECOND_NS
    clock_m = np.sqrt(steps.clock_walk_m2_s[rows] * np.abs(gap_s))
    limit_m = np.maximum(settings.slip_floor_m, 2 * clock_m)
    limit_m[changes(arc.tracks.track[rows])] /= 2  # stricter where a slip is suspected
    same_level = np.abs(np.diff(residual_m[rows], prepend=np.inf)) < limit_m
    same_track = ~changes(np.cumsum(steps.forced)[rows]) & (gap_s <= _LONGEST_REJOINED_GAP_S)
    # Between neighbours the w-test is the sharper one: positions may hide part of a slip.
    after_gap = ~steps.paired[rows] | (np.diff(rows, prepend=0) > 1)
    bridged[rows] = same_level & same_track & after_gap
    return bridged


def _flag_drifting_tracks(
    epoch: Integers, starts: Flags, error_m: Scalars, weight: Scalars
) -> Flags:
    """Flag the rows of the tracks whose changes, each too small to be a slip, add up to a drift.

    `error_m` is the error of each phase's change since the epoch before, and `starts` flags each
    track's first row. A drift must exceed both 8 sigmas and 15 cm. One such track makes all others
    in view seem to drift, so only the worst of those is flagged.
    """
    track = number_runs(starts)
    first = np.flatnonzero(starts)
    step_m = np.nan_to_num(group_mean(track, error_m, weight))
    sigmas = np.abs(step_m) * np.sqrt(group_sum(track, weight))
    sigmas *= (sigmas > _DRIFT_SIGMAS) & (np.abs(step_m) * group_sum(track, weight > 0) > _DRIFT_M)
    worst = np.zeros(epoch.max() + 1)
    np.maximum.at(worst, epoch, sigmas[track])
    return ((sigmas > 0) & (sigmas >= np.maximum.reduceat(worst[epoch], first)))[track]
