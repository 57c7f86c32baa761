"""The diagnosis of a solution: why it has no usable epoch, or what limits its quality."""

import numpy as np

from kinorb.errors import warn
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import file_names
from kinorb.geodesy.arrays import Flags, group_mean, group_sum, median, rms
from kinorb.geodesy.constellations import (
    BY_LETTER,
    name_systems,
    system_values,
    systems_of,
    transmitter_name,
)
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS, sampling_ns, span_text
from kinorb.models.transmitters import Products
from kinorb.pipeline.product_checks import POOR_ORBITS, warn_of_missing_satellites
from kinorb.pipeline.solution_tables import Result
from kinorb.pipeline.spacing import common_interval_ns, describe_uneven_steps
from kinorb.preprocess.divergence import estimate_divergence
from kinorb.preprocess.reasons import Reason, advice_on_drops, count_reasons
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.arc import UnsolvableError, describe_code_drift, describe_late_tags
from kinorb.solve.misfit import RAISED_LEVEL
from kinorb.solve.orbit import Solution
from kinorb.solve.quality import Positions, Residuals
from kinorb.solve.sky import format_direction

_PRODUCT_GAPS = ("no GPS orbit", "no GPS clock", "no GPS antenna")
_SHORTEST_SPAN_NS = 20 * MINUTE_NS
_BRIEF_AMBIGUITY_S = 240.0  # on average; real days give 1500 s
_HARMFUL_DRIFT_M_S = 7e-4  # over a metre along a track; an hour of real data gives half of it
_NOTABLE_LOSS = 0.1  # of the epochs
# The reasons that point to a satellite's signals, and not to the geometry or a setting.
_SIGNAL_FAULTS = (
    Reason.SHORT_AFTER_SLIP,
    Reason.NO_SOUND_CODE,
    Reason.UNSTEADY_PHASE,
    Reason.PHASE_OUTLIER,
)
_NAMED_AFTER_S = 900.0  # a satellite is named as faulty only if it is seen for a multiple of this
_FAR_CODE_M = 5.0  # a code residual beyond this counts as far off


def diagnose_solution(
    solution: Solution,
    tracks: Tracks,
    products: Products,
    settings: Solver,
    *,
    keep_weak: bool = False,
) -> None:
    """Warn of each fault that a solution shows, and refuse a solution without a usable epoch.

    A refusal is an UnsolvableError that names the likely cause. With `keep_weak`, sound data that
    determines no epoch well enough gets a warning in its place.
    """
    positions, residuals = solution.positions, solution.residuals
    misfit = _explain_misfit(positions, residuals, products)
    if not positions.usable.any():
        fault = misfit or _explain_short_span(residuals) or _explain_slips(residuals)
        verdict = f"no epoch is usable: {fault or _explain_weakness(positions, residuals)}"
        if fault or not keep_weak:
            raise UnsolvableError(verdict)
        warn(f"{tracks.files}: {verdict}. The table has the positions, with `usable` false")
    elif misfit:
        warn(f"{tracks.files}: {misfit}. {_describe_consequence(positions)}")
    elif np.mean(~positions.usable) > _NOTABLE_LOSS and (slips := _explain_slips(residuals)):
        warn(f"{tracks.files}: {_describe_unusable(~positions.usable)}: {slips}")
    drift_m_s = estimate_divergence(tracks).drift_m_s
    if abs(drift_m_s) > _HARMFUL_DRIFT_M_S:
        remedy = "Mend that, or set use_code=false" if settings.use_code else "Mend that"
        warn(f"{tracks.files}: {describe_code_drift(drift_m_s)}. {remedy}")
    if not misfit:
        _warn_of_lost_hours(residuals, tracks)
        _warn_of_bad_satellites(residuals, tracks, products)
    warn_of_missing_satellites(products, residuals)
    _warn_of_signals_from_behind(solution)
    _warn_of_sparse_products(solution, tracks, products)
    if not settings.code_biases:
        _warn_of_civil_codes(tracks)


def _explain_misfit(positions: Positions, residuals: Residuals, products: Products) -> str:
    """Return the likely cause if the data does not fit the model, or "" if it fits."""
    offset_s = positions.time_offset_s[positions.time_offset_s != 0]
    scale = positions.scale_error[positions.scale_error != 0]
    if len(scale) > len(offset_s):
        return (
            f"the phases have a scale error of {median(scale):+.1e}: check the wavelengths "
            "with which the file was converted"
        )
    if len(offset_s):
        largest_s = offset_s[np.abs(offset_s).argmax()]
        steady = np.ptp(positions.time_offset_s) < abs(largest_s) / 2
        return (
            describe_late_tags(median(offset_s))
            if steady
            else f"at times {describe_late_tags(largest_s)}"
        )
    level = median(positions.residual_level)
    if level > RAISED_LEVEL or positions.unfit.any():
        where = ""
        if level <= RAISED_LEVEL:
            level = median(positions.residual_level[positions.unfit])
            where = f" in {span_text(positions.time_ns[positions.unfit])}"
        lc_rms_m = rms(residuals.phase_m[residuals.reason == Reason.USED])
        return (
            f"the phase residuals{where} are {level:.2g} times what these products should give (LC "
            f"RMS {lc_rms_m * 1e3:.0f} mm). {_advise_on_residuals(positions, products)}"
            f"{_advise_on_systems(residuals)}"
        )
    return ""


def _advise_on_residuals(positions: Positions, products: Products) -> str:
    """Return what the user can do about raised phase residuals.

    A larger `phase_sigma_m` leaves the orbit and its formal errors as they are. So it helps only
    where the whole arc's residuals are raised, and that alone keeps most epochs from being usable.
    """
    poor = [
        origin for origin in products.orbits.origins if origin.orbit_type.upper() in POOR_ORBITS
    ]
    if poor:
        return f"Give final precise orbits and clocks in place of {file_names(poor)}"
    checks = (
        "Check that orbits, clocks and ANTEX are of one precise series, and the time tags and the "
        "phases of L1 and L2"
    )
    level = median(positions.residual_level)
    regained = positions.unfit & positions.precise & positions.reliable
    if level <= RAISED_LEVEL or regained.mean() <= 0.5:
        return checks
    remedy = f"raise phase_sigma_m to {level:.2g} times its value"
    return f"{checks}. If the receiver is that poor, {remedy}"


def _advise_on_systems(residuals: Residuals) -> str:
    """Return a further sentence on raised residuals if several constellations are used, else ""."""
    systems = systems_of(residuals.prn)
    if len(systems) < 2:
        return ""
    choices = " or ".join(f"systems={system.letter}" for system in systems)
    return (
        ". One constellation may also be at fault, or its clocks may drift against the others': "
        f"try each alone, with {choices}"
    )


def _describe_consequence(positions: Positions) -> str:
    """Return a sentence on what data that does not fit costs: lost epochs, or the likely error."""
    if positions.unfit.any():
        return f"{_describe_unusable(positions.unfit)} for that"
    return "The orbit is likely to be off by 5 cm or more"


def _describe_unusable(flagged: Flags) -> str:
    """Return a phrase such as "3 of 360 epochs are not usable"; `flagged` marks those epochs."""
    verb = "is" if flagged.sum() == 1 else "are"
    return f"{flagged.sum()} of {count_in_words(len(flagged), 'epoch', 'epochs')} {verb} not usable"


def _explain_short_span(residuals: Residuals) -> str:
    """Return a message if the observations span less than 20 minutes, and otherwise ""."""
    if np.ptp(residuals.time_ns) + sampling_ns(residuals.time_ns) >= _SHORTEST_SPAN_NS:
        return ""
    return "the formal errors are too large. Phase needs a span of 20 minutes or more"


def _explain_weakness(positions: Positions, residuals: Residuals) -> str:
    """Return a message on why the positions are poorly determined, although the data fits."""
    used = residuals.reason == Reason.USED
    if used.mean() < 0.7:
        dropped = count_reasons(residuals.reason)
        why = max(dropped, key=lambda label: dropped[label])
        cause = f"only {used.mean():.0%} of the phases can be used, mostly for: {why}"
        return f"{cause}. {advice_on_drops(residuals.reason)}".rstrip(". ")
    return (
        f"with {np.median(positions.satellites):.0f} satellites an epoch and an LC RMS of "
        f"{rms(residuals.phase_m[used]) * 1e3:.0f} mm, the formal errors are too large or a slip "
        "could hide. Solve a longer arc, or accept that with a larger max_sigma_m"
    )


def _explain_slips(residuals: Residuals) -> str:
    """Return a message if cycle slips or gaps break the tracks too often, and otherwise ""."""
    ambiguity = residuals.ambiguity[residuals.reason == Reason.USED]
    step_s = sampling_ns(residuals.time_ns) / SECOND_NS
    length_s = step_s * len(ambiguity) / len(np.unique(ambiguity))
    slipped = np.isin(residuals.reason, [Reason.SHORT_AFTER_SLIP, Reason.UNSTEADY_PHASE])
    if length_s >= _BRIEF_AMBIGUITY_S and slipped.mean() < 0.5:
        return ""
    return (
        "there are too many cycle slips, losses of lock or gaps. An ambiguity lasts "
        f"{length_s:.0f} s on average, and {slipped.mean():.0%} of the phases are in tracks too "
        "short to be used. Check the receiver's tracking and the file's loss-of-lock flags"
    )


def _warn_of_lost_hours(residuals: Residuals, tracks: Tracks) -> None:
    """Warn of hours in which many observations were left out for not fitting each other.

    This catches a fault so gross that hardly an epoch is left to show it in its residuals.
    """
    hour = (residuals.time_ns - residuals.time_ns[0]) // HOUR_NS
    lost = np.isin(residuals.reason, [Reason.NO_POINT_POSITION, Reason.UNSTEADY_PHASE])
    count = np.bincount(hour)
    lost &= (group_sum(hour, lost) > count.max() / 4)[hour]
    if lost.any():
        warn(
            f"{tracks.files}: in {span_text(residuals.time_ns[lost])}, {lost.sum()} observations "
            "do not fit each other and are left out. Check the time tags, the receiver's tracking "
            "and the products of that time"
        )


def _warn_of_bad_satellites(residuals: Residuals, tracks: Tracks, products: Products) -> None:
    """Warn of each transmitter whose observations do not fit those of the others.

    Such a satellite was excluded by the solver, or loses most of its phases while the others do
    not, or has codes that are metres off.
    """
    prn = residuals.prn
    step_s = sampling_ns(residuals.time_ns) / SECOND_NS
    seen = ~np.isin(residuals.reason, [Reason.MISSING_SIGNAL, Reason.WEAK_SIGNAL])
    excluded = residuals.reason == Reason.BAD_SATELLITE
    lost = excluded | np.isin(residuals.reason, _SIGNAL_FAULTS)
    share = group_mean(prn, lost.astype(float), seen)  # of lost observations, by PRN
    seen_s = group_sum(prn, seen) * step_s
    named = (group_sum(prn, excluded) > 0) & (share > 0.2)
    named |= (share > 0.6) & (seen_s > 2 * _NAMED_AFTER_S) & (median(share) < 0.2)
    files = file_names((*products.orbits.origins, *products.clocks.origins))
    for suspect in np.flatnonzero(named):
        span = span_text(residuals.time_ns[lost & (prn == suspect)])
        warn(
            f"{transmitter_name(suspect)} does not fit the other satellites in {span}, and "
            f"{share[suspect]:.0%} of its observations are left out. Its signals in {tracks.files} "
            f"are faulty, or its orbit, clock or antenna in {files} and "
            f"{products.antex.origin.file}"
        )
    has_code = np.isfinite(residuals.code_m)
    far = group_mean(prn, (np.abs(residuals.code_m) > _FAR_CODE_M).astype(float), has_code)
    # On real days, a pass or two of a satellite may have such codes.
    lasting = group_sum(prn, has_code) * step_s > 6 * _NAMED_AFTER_S
    for suspect in np.flatnonzero((far > 0.8) & lasting & ~named & (median(far) < 0.2)):
        size_m = median(np.abs(residuals.code_m[prn == suspect]))
        warn(
            f"the codes of {transmitter_name(suspect)} in {tracks.files} are {size_m:.0f} m off, "
            f"or else its clock in {products.clocks.files}; its phases fit, and are used"
        )


def _warn_of_signals_from_behind(solution: Solution) -> None:
    """Warn if many signals come from behind the antenna, and give the direction that fits them.

    A wrong attitude does that too. It moves the orbit by up to twice the lever arm, and hardly
    shows in the residuals.
    """
    if solution.sky is None:
        return
    behind = f"{solution.sky.share_behind:.0%} of the signals come from behind the antenna"
    direction = format_direction(solution.sky.boresight)
    remedy = f"give antenna_boresight: {direction} in the satellite's data, which fits the sky"
    if solution.positions.attitude_measured.any():
        warn(
            f"under the given attitude, {behind}, so the orbit may be off by decimetres. Check the "
            f"quaternions' times and their body axes. If these are right, {remedy}"
        )
    else:
        warn(
            f"{behind}, so their weights and wind-up are wrong. If the satellite turns, give its "
            f"attitude; otherwise {remedy}"
        )


def _warn_of_sparse_products(solution: Solution, tracks: Tracks, products: Products) -> None:
    """Warn of clocks that are over 30 s apart, and of orbits that are over 900 s apart."""
    if coarse := {one: step_s for one, step_s in solution.clock_step_s.items() if step_s > 30}:
        warn(
            f"{name_systems(BY_LETTER[letter] for letter in coarse)} clocks of "
            f"{products.clocks.files} are {max(coarse.values()):g} s apart. The weights allow for "
            "interpolating them, but clocks at 30 s give a far better orbit"
        )
    systems = name_systems(systems_of(tracks.prn))
    step_s = products.orbits.step_ns.max() / SECOND_NS
    if step_s > 900:
        warn(f"{systems} orbits of {products.orbits.files} are {step_s:g} s apart; 900 s is needed")


def _warn_of_civil_codes(tracks: Tracks) -> None:
    """Warn if over 1 % of the codes are civil ones whose biases are left in them."""
    shares_channel = system_values("channel_step", tracks.prn) == 0  # else the bias is estimated
    share = np.mean((tracks.civil_code & shares_channel)[tracks.reason == Reason.USED])
    if share > 0.01:
        warn(
            f"{share:.0%} of the codes in {tracks.files} are civil ones (C1 or L2C), because P1 or "
            "P2 is missing or has gaps. Each GPS satellite's bias is left in them, which is up to "
            "some metres in PC. With few satellites in view, that can cost a decimetre. Give a "
            "Bias-SINEX or P1-C1 file of that date with --biases, or set code_biases=true"
        )


def warn_of_uneven_epochs(solution: Solution, tracks: Tracks, interval_s: float) -> None:
    """Warn if the data's sampling puts the usable positions at uneven steps."""
    time_ns = solution.positions.time_ns[solution.positions.usable]
    if len(time_ns) < 2:
        return
    if uneven := describe_uneven_steps(time_ns, common_interval_ns(time_ns, interval_s)):
        warn(f"{tracks.files}: {uneven}")


def warn_of_product_gaps(result: Result) -> None:
    """Warn of the epochs that are left out because a GNSS orbit, clock or antenna is missing."""
    left_out = result.orbit.metadata["summary"]["epochs_left_out"]
    systems = " or ".join(result.orbit.metadata["summary"]["systems"])
    for why in _PRODUCT_GAPS:
        if why in left_out:
            epochs = count_in_words(left_out[why], "epoch is", "epochs are")
            cause = why.replace("GPS", systems)
            warn(f"{epochs} left out: {cause}, and kinorb does not extrapolate")
