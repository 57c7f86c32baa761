"""Ambiguity resolution between satellites, with the phase biases of the products.

With the satellites' biases taken out, two tracks of one constellation that overlap in time differ
by whole cycles: the receiver's bias is the same in both. A day's integers are accepted only if its
wide lanes and its narrow lanes each bear the biases out, and of those only the sure ones are fixed.
"""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from kinorb.formats.bias_sinex import Biases
from kinorb.geodesy.arrays import Flags, Integers, Scalars, changes, distinct, number_runs
from kinorb.geodesy.constellations import Constellation, system_index, systems_of
from kinorb.geodesy.time import DAY_NS
from kinorb.models.biases import PhaseBiases, SignalBiases
from kinorb.solve.lanes import (
    Ambiguities,
    Constraint,
    NarrowLanes,
    Pairing,
    WideLanes,
    collect_ambiguities,
    resolve_narrow_lanes,
    resolve_wide_lanes,
)
from kinorb.solve.problem import Fit

_CHAINS = 128  # of integer choices that the search keeps
_MIN_LOG_RATIO = 3.0  # twenty to one, for the wide lanes and again for the narrow lanes
_CONCLUSIVE_TRACKS = 10  # with this many, wide lanes that fail the test speak against the biases

# So do narrow lanes whose log ratio falls this far below what right biases should give.
# Short clean arcs fall short by up to 9.5.
_CONCLUSIVE_SHORTFALL = 11.0

_NOTABLE_ANTENNA_CYCLES = 0.01  # an antenna with one offset for L1 and L2 adds nothing

# The wider error models: factors on the float covariance, and on each track's own sigma.
_WIDENINGS = (4.0, 16.0)
_ROUGHER = 3.0

_MOST_DOUBT = 0.01  # the probability that a fixed integer is wrong


class Verdict(Enum):
    """The outcome of one day's ambiguity resolution: fixed, or why the day stays float."""

    FIXED = "fixed"
    TOO_WEAK = "too little data to tell"
    NO_BIASES = "no biases of that day"
    CIVIL_CODE = "civil codes without their biases"
    WIDE_LANES = "the wide lanes do not fit"
    NARROW_LANES = "the narrow lanes do not fit"


Verdicts = dict[tuple[int, str], Verdict]  # by the day since 1970, and the constellation's letter


@dataclass(frozen=True)
class Fixing:
    """The result of ambiguity resolution: integer constraints, not yet applied, and their fit."""

    fit: Fit  # still float, but without the phase biases of the days that are fixed
    constraints: list[Constraint] = field(default_factory=list)
    verdicts: Verdicts = field(default_factory=dict)

    @property
    def days(self) -> Integers:
        """The days on which any constellation's ambiguities were fixed, counted from 1970."""
        fixed = [day for (day, _), verdict in self.verdicts.items() if verdict is Verdict.FIXED]
        return np.array(fixed, np.int64)


def fix_ambiguities(fit: Fit, product: Biases) -> Fixing:
    """Resolve the ambiguities between satellites, day by day, with the product's phase biases.

    Returns the integer constraints and the verdict on each day and constellation. The constraints
    are not yet applied. A constellation that the product has no phase biases of gets no verdict.
    """
    tracks = fit.problem.arc.tracks
    biases = SignalBiases(product, tracks.prn, tracks.time_ns).phases(tracks.signals)
    has_bias = np.isfinite(biases.wide_lane_cycles)
    bias_m = np.where(has_bias, biases.phase_m, 0.0)
    readings = _unbiased_ambiguities(_subtract_phase_biases(fit, bias_m), biases, has_bias)

    day_of_row = tracks.time_ns // DAY_NS
    has_phases = product.signal.astype("U1") != "C"
    offered = systems_of(product.prn[has_phases])
    constraints = []
    verdicts: Verdicts = {}
    is_fixed = np.zeros(len(tracks), dtype=bool)
    for day in distinct(day_of_row).tolist():
        rows, wide_lanes = {}, {}
        for system in systems_of(tracks.prn[day_of_row == day]):
            if system not in offered:
                continue
            own = (day_of_row == day) & (system_index(tracks.prn) == system.index)
            rows[system.letter] = own
            outcome = _test_wide_lanes(
                [_select(reading, day, system) for reading in readings],
                has_bias[own],
                tracks.civil_code[own],
            )
            if isinstance(outcome, Verdict):
                verdicts[day, system.letter] = outcome
            else:
                wide_lanes[system.letter] = outcome
        day_verdicts, day_constraints = _fix_day(fit, wide_lanes)
        constraints += day_constraints
        for letter, verdict in day_verdicts.items():
            verdicts[day, letter] = verdict
            is_fixed[rows[letter]] = verdict is Verdict.FIXED
    return Fixing(_subtract_phase_biases(fit, bias_m * is_fixed), constraints, verdicts)


def _select(ambiguities: Ambiguities, day: int, system: Constellation) -> Ambiguities:
    """Return the ambiguities of one constellation that start on a day, counted from 1970."""
    on_day = ambiguities.time_ns // DAY_NS == day
    return ambiguities.take(on_day & (system_index(ambiguities.prn) == system.index))


def _unbiased_ambiguities(fit: Fit, biases: PhaseBiases, has_bias: Flags) -> list[Ambiguities]:
    """Return the float ambiguities, with biases and antenna offsets out of their wide lanes.

    Where no header says whether the transmitting antennas' offsets were applied, both ways are
    tried: the list then has a second version of the ambiguities. `has_bias` flags the observations
    that have a bias in the product. Those with a civil code are left out of the wide lanes. `fit`
    must already be free of the phase biases.
    """
    arc = fit.problem.arc
    cycles = arc.tracks.wide_lane_cycles - biases.wide_lane_cycles
    cycles -= arc.model.receiver_wide_lane_m / biases.carriers.wide_lane_m
    cycles[arc.tracks.civil_code] = np.nan
    gps_antenna_cycles = arc.model.gps_wide_lane_m / biases.carriers.wide_lane_m
    assumptions = [biases.antenna_applied]
    unstated = ~biases.antenna_stated
    if (np.abs(gps_antenna_cycles[has_bias & unstated]) > _NOTABLE_ANTENNA_CYCLES).any():
        assumptions.append(biases.antenna_applied ^ unstated)
    return [
        collect_ambiguities(fit, cycles - applied * gps_antenna_cycles) for applied in assumptions
    ]


def _subtract_phase_biases(fit: Fit, bias_m: Scalars) -> Fit:
    """Return the fit solved again with these biases subtracted from its phases.

    Ambiguities take up a constant bias, but some products give biases that change within a track.
    """
    return fit.corrected(phase_m=bias_m) if bias_m.any() else fit


def _test_wide_lanes(
    readings: list[Ambiguities], has_bias: Flags, civil_code: Flags
) -> WideLanes | Verdict:
    """Round one constellation's wide lanes of a day, or return why its ambiguities stay float.

    `readings` are versions of those ambiguities that differ in their wide lanes. The flags are
    those of its observations on that day.
    """
    if not has_bias.any():
        return Verdict.NO_BIASES
    if civil_code.mean() > 0.9:
        return Verdict.CIVIL_CODE
    wide = _likeliest_wide_lanes(readings)
    if wide.log_ratio >= _MIN_LOG_RATIO:
        return wide
    if len(distinct(readings[0].prn)) < 2:  # one satellite has nothing to be differenced with
        return Verdict.TOO_WEAK
    if wide.log_ratio < 0 or len(readings[0]) >= _CONCLUSIVE_TRACKS:
        return Verdict.WIDE_LANES
    return Verdict.TOO_WEAK


def _fix_day(
    fit: Fit, wide_lanes: dict[str, WideLanes]
) -> tuple[dict[str, Verdict], list[Constraint]]:
    """Resolve a day's narrow lanes. Return each constellation's verdict, and any constraint.

    `wide_lanes` are by the constellation's letter. All are searched together, as each one's
    integers help to find the others'. That must fit better than any one alone: otherwise the biases
    of some are wrong, and only the best one is fixed.
    """
    alone = {letter: _resolve_narrow_lanes(fit, wide) for letter, wide in wide_lanes.items()}
    verdicts = {letter: outcome.verdict for letter, outcome in alone.items()}
    if not alone:
        return {}, []
    best = max(alone, key=lambda letter: (len(alone[letter].constraints), alone[letter].log_ratio))
    if len(alone) > 1 and len({wide.step for wide in wide_lanes.values()}) == 1:
        clear = Ambiguities.join([wide.clear for wide in wide_lanes.values()])
        together = _resolve_narrow_lanes(fit, replace(wide_lanes[best], clear=clear))
        if together.constraints and together.log_ratio > alone[best].log_ratio:
            return dict.fromkeys(alone, Verdict.FIXED), together.constraints
    for letter in alone.keys() - {best}:
        if verdicts[letter] is Verdict.FIXED:
            verdicts[letter] = Verdict.TOO_WEAK
    return verdicts, alone[best].constraints


class _Outcome(NamedTuple):
    """The verdict of a search for narrow lanes, its log likelihood ratio, and any constraint."""

    verdict: Verdict
    log_ratio: float
    constraints: list[Constraint]


def _resolve_narrow_lanes(fit: Fit, wide: WideLanes) -> _Outcome:
    """Search the narrow lanes of ambiguities with clear wide lanes, and fix the sure ones."""
    searches = _search_under_error_models(fit, wide)
    best = max(lanes.log_ratio for lanes in searches)
    if best < _MIN_LOG_RATIO:
        if searches[0].power - best > _CONCLUSIVE_SHORTFALL:
            return _Outcome(Verdict.NARROW_LANES, best, [])
        return _Outcome(Verdict.TOO_WEAK, best, [])

    # Of models that fit about equally, the most cautious one says which integers are sure.
    cautious = [lanes for lanes in searches if lanes.log_ratio >= best - 1][-1]
    constraint = cautious.build_constraint(
        cautious.search.misfits[0], _flag_sure_differences(cautious)
    )
    if not constraint.pairs.size:
        return _Outcome(Verdict.TOO_WEAK, best, [])
    return _Outcome(Verdict.FIXED, best, [constraint])


def _likeliest_wide_lanes(readings: list[Ambiguities]) -> WideLanes:
    """Round the wide lanes of each version of a day's ambiguities, and return one of the results.

    `readings` are those versions, which differ in whether the transmitting antennas' offsets are
    applied. The first is taken, unless another is over twenty times as likely.
    """
    order = np.lexsort([readings[0].time_ns, readings[0].signals])
    session = _number_sessions(readings[0].take(order))
    first, *others = (resolve_wide_lanes(reading.take(order), session) for reading in readings)
    for other in others:
        if other.log_ratio > first.log_ratio + _MIN_LOG_RATIO:
            return other
    return first


def _search_under_error_models(fit: Fit, wide: WideLanes) -> list[NarrowLanes]:
    """Search the narrow lanes under the settings' error model and under wider ones.

    Errors may last longer than the settings say, or be larger. Returns each search, from the
    settings' model to the most cautious.
    """
    pairing = Pairing(_pair_overlapping_tracks, fit.problem.settings.fix_sigma_m, 0.0, _CHAINS)
    tried = [resolve_narrow_lanes(fit, wide, pairing)]
    for widening in _WIDENINGS:
        tried.append(resolve_narrow_lanes(fit, wide, replace(pairing, widening=widening)))
        if tried[-1].log_ratio > tried[-2].log_ratio:
            pairing = replace(pairing, widening=widening)
        elif tried[-2].log_ratio > _MIN_LOG_RATIO:
            break
    rougher = replace(pairing, track_sigma_m=_ROUGHER * pairing.track_sigma_m)
    return [*tried, resolve_narrow_lanes(fit, wide, rougher)]


def _number_sessions(ambiguities: Ambiguities) -> Integers:
    """Return each ambiguity's session number: a span of unbroken tracking with one pair of signals.

    Each session has its own receiver bias. The ambiguities are sorted by signals and time.
    """
    starts = changes(ambiguities.signals)
    edges = [*np.flatnonzero(starts), len(starts)]
    for rows in map(slice, edges, edges[1:]):
        reached_ns = np.maximum.accumulate(ambiguities.end_ns[rows])
        starts[rows][1:] = ambiguities.time_ns[rows][1:] >= reached_ns[:-1]
    return number_runs(starts)


def _pair_overlapping_tracks(
    ambiguities: Ambiguities, covariance_m2: Scalars
) -> tuple[Integers, Integers]:
    """Choose independent pairs of overlapping tracks whose differences have the least variance.

    They are Prim's spanning forest. Tracks on different signals are never paired. Returns the row
    indices of each pair's first and second ambiguity.
    """
    start_ns = ambiguities.time_ns
    end_ns = ambiguities.end_ns
    signals = ambiguities.signals
    overlap = (start_ns < end_ns[:, None]) & (start_ns[:, None] < end_ns)
    variance_m2 = covariance_m2.diagonal() + covariance_m2.diagonal()[:, None] - 2 * covariance_m2
    variance_m2[~overlap | (signals != signals[:, None])] = np.inf
    partner = np.full(len(signals), -1)
    least_m2 = np.full(len(signals), np.inf)
    waiting = np.ones(len(signals), dtype=bool)
    for _ in range(len(signals)):
        taken = np.flatnonzero(waiting)[least_m2[waiting].argmin()]
        waiting[taken] = False
        nearer = waiting & (variance_m2[taken] < least_m2)
        partner[nearer] = taken
        least_m2[nearer] = variance_m2[taken, nearer]
    return np.flatnonzero(partner >= 0), partner[partner >= 0]


def _flag_sure_differences(lanes: NarrowLanes) -> Flags:
    """Flag the searched differences whose integer is at least 99 % sure.

    The doubt is the probability of the candidate solutions (chains) that disagree with the
    likeliest. As a long search drops candidates, that of a step in the difference alone, or in
    either of its ambiguities, counts too.
    """
    search = lanes.search
    number = np.unique(lanes.pairs)
    disagree = np.abs((search.misfits - search.misfits[0]) @ search.lower.T) > 0.5
    steps = np.hstack([np.eye(len(search.order)), lanes.incidence(number)])
    effects = search.whitening @ steps
    log_odds = np.abs(search.misfits[0] @ effects) - (effects**2).sum(axis=0) / 2
    rivalled = np.abs(steps) @ (log_odds > np.log(_MOST_DOUBT)) > 0
    return (search.shares @ disagree < _MOST_DOUBT) & ~rivalled
