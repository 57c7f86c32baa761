"""The frequency channels of GLONASS satellites, from a file's header or from its observations.

A phase in cycles becomes metres only with its satellite's own wavelength. RINEX 2 does not state
the channels, but the phase changes faster than the code by 1 part in 2848 for each channel.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinorb.errors import warn
from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import Integers, Scalars, distinct, group_median
from kinorb.geodesy.constellations import (
    carriers_of,
    system_values,
    transmitter_name,
    transmitter_names,
)
from kinorb.geodesy.time import SECOND_NS, sampling_ns

CHANNELS = range(-7, 25)  # -7 to 6 today, and 0 to 24 until 1998 (GLONASS ICD)
_STEP_NS = 60 * SECOND_NS  # over which a range's change is measured, at least
_LEAST_CHANGE_M = 5e3  # one channel then makes 1.8 m, well above the codes' noise
_FEWEST_STEPS = 5
_MOST_FRACTION = 0.25  # an estimate further from a whole channel is not believed
_NOTABLE_SHARE = 0.1  # of the phases, lost for want of their channels


def apply_channels(obs: Observations, stated: Mapping[int, int]) -> Observations:
    """Return the observations with each phase scaled from channel 0 to its satellite's channel.

    `stated` has the header's channels by `prn`. Where the data show another, that is taken, with a
    warning. The phases of a satellite whose channel stays unknown become NaN.
    """
    step = system_values("channel_step", obs.prn)
    if not step.any():
        return obs
    channel = _estimate_channels(obs.take(step > 0), int(obs.prn.max()) + 1)
    contradicted = []
    for prn in stated.keys() & set(distinct(obs.prn).tolist()):
        if np.isnan(channel[prn]):
            channel[prn] = stated[prn]
        elif channel[prn] != stated[prn]:
            contradicted.append(f"{transmitter_name(prn)} {channel[prn]:z.0f}, not {stated[prn]}")
    if contradicted:
        warn(
            f"the phases in {obs.files} show other GLONASS channels than its header states "
            f"({'; '.join(sorted(contradicted))}). Those of the phases are used: correct the header"
        )
    complete = (step > 0) & np.isfinite(obs.phase1_m - obs.phase2_m)
    _warn_of_unknown_channels(obs.files, obs.prn[complete], channel)
    scale = np.where(step > 0, 1 / (1 + channel[obs.prn] * step), 1.0)
    return replace(
        obs,
        phase1_m=obs.phase1_m * scale,
        phase2_m=obs.phase2_m * scale,
        phase_ca_m=obs.phase_ca_m * scale,
    )


def _estimate_channels(obs: Observations, size: int) -> Scalars:
    """Return the channel that the data show for each `prn` below `size`, or NaN if they show none.

    It follows from the change of the wide-lane phase over that of the narrow-lane code, as the
    ionosphere delays these two alike. A median keeps slips and blunders out.
    """
    obs = obs.take(np.lexsort([obs.time_ns, obs.prn]))
    carriers = carriers_of(obs.prn)
    f1, f2 = carriers.first_hz, carriers.second_hz
    phase_m = (f1 * obs.phase1_m - f2 * obs.phase2_m) / (f1 - f2)
    code_m = (f1 * obs.code1_m + f2 * obs.code2_m) / (f1 + f2)

    step_ns = max(sampling_ns(distinct(obs.time_ns)), 1)
    lag = max(_STEP_NS // step_ns, 1)
    later = np.arange(lag, len(obs))
    earlier = later - lag
    change_m = code_m[later] - code_m[earlier]
    excess_m = phase_m[later] - phase_m[earlier] - change_m
    telling = (obs.prn[later] == obs.prn[earlier]) & np.isfinite(excess_m)
    telling &= obs.time_ns[later] - obs.time_ns[earlier] <= 2 * lag * step_ns
    telling &= np.abs(change_m) > _LEAST_CHANGE_M

    prn = obs.prn[later[telling]]
    estimates = excess_m[telling] / change_m[telling] / system_values("channel_step", prn)
    estimate = group_median(prn, estimates, size)
    channel = np.rint(estimate)
    believed = (np.abs(estimate - channel) < _MOST_FRACTION) & np.isin(channel, CHANNELS)
    return np.where(believed & (np.bincount(prn, minlength=size) >= _FEWEST_STEPS), channel, np.nan)


def _warn_of_unknown_channels(file: str, prn: Integers, channel: Scalars) -> None:
    """Warn if over a tenth of these observations are of satellites whose `channel` is NaN."""
    unknown = np.isnan(channel[prn])
    if unknown.sum() > _NOTABLE_SHARE * len(prn):
        warn(
            f"neither the header nor the data of {file} show the channels of "
            f"{', '.join(transmitter_names(distinct(prn[unknown])))}, so their phases are left "
            "out. Give a longer file, or RINEX 3 with the header line GLONASS SLOT / FRQ #"
        )
