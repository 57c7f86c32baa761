"""Checks that the GNSS products cover the observations and belong together."""

import re

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.antex import Antenna
from kinorb.formats.plurals import count_in_words
from kinorb.geodesy.arrays import Flags, Integers, Times, changes, distinct, group_sum, number_runs
from kinorb.geodesy.constellations import (
    CONSTELLATIONS,
    name_systems,
    system_index,
    systems_of,
    transmitter_names,
)
from kinorb.geodesy.time import MINUTE_NS, gps_week, span_text
from kinorb.models.transmitters import Products, select_transmitters
from kinorb.pipeline.checks import require_overlap
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import Tracks
from kinorb.solve.quality import Residuals

# The names under which analysis centres sign their orbits and their clocks.
_CENTRES = {
    "CODE": "COD CODE COM COR CO1 CO2 CF2 AIUB",
    "CNES/CLS": "GRG GRGS GRM GR2 CNES CNE CLS",
    "ESA": "ESA ESOC ESM ESR ES1 ES2",
    "GFZ": "GFZ GBM GFM GF1 GF2",
    "the IGS": "IGS IGSA IGSACC IGR IGU IG1 IG2",
    "JAXA": "JAX JAXA JGX",
    "JPL": "JPL JP1 JP2",
    "MIT": "MIT MI1 MI2",
    "NGS": "NGS NOAA NG1",
    "NRCan": "EMR NRC NRCA EM1 EM2",
    "SHAO": "SHA SHAO",
    "SIO": "SIO SI1 SI2",
    "TU Graz": "TUG ITSG",
    "Wuhan University": "WHU WUM",
}
_CENTRE_OF = {name: centre for centre, names in _CENTRES.items() for name in names.split()}
POOR_ORBITS = {
    "BCT": "broadcast orbits, which are good to a metre and refer to the antenna, not to the "
    "centre of mass",
    "EXT": "extrapolated orbits, which are good to decimetres",
}
_LEAST_Z_OFFSET_M = 0.1
_LONG_GAP_NS = 20 * MINUTE_NS  # to the nearest record; sound products skip one now and then
_MOST_UNHEALTHY = 2  # satellites that may be missing from both orbits and clocks without a warning
_STALE_WEEKS = 52  # about as long as the GPS goes without giving a PRN to another satellite


def check_products(products: Products, tracks: Tracks) -> None:
    """Refuse products that do not cover the tracks, and warn of poor or mismatched ones.

    A refusal is an InputError.
    """
    time_ns = tracks.time_ns
    systems = name_systems(systems_of(tracks.prn))
    require_overlap(f"{systems} orbits", products.orbits, time_ns)
    require_overlap(f"{systems} clocks", products.clocks, time_ns)
    antex = products.antex
    first_ns, last_ns = int(time_ns.min()), int(time_ns.max())
    antennas = [
        antenna
        for antenna in antex.antennas
        if antenna.valid_ns[0] <= last_ns and antenna.valid_ns[1] >= first_ns
    ]
    if not antennas:
        raise InputError(
            antex.origin.file, f"no {systems} antenna is valid for {span_text(time_ns)}"
        )
    _warn_of_another_antex(products, last_ns)
    _warn_of_zero_offsets(antennas, antex.origin.file, tracks)
    _warn_of_mixed_centres(products)
    file_by_type = {origin.orbit_type.upper(): origin.file for origin in products.orbits.origins}
    for kind, file in file_by_type.items():
        if kind in POOR_ORBITS:
            warn(f"{file} is of type {kind}: {POOR_ORBITS[kind]}. Give final precise orbits")


def warn_of_missing_satellites(products: Products, residuals: Residuals) -> None:
    """Warn of observed satellites that are missing from the ANTEX, the orbits or the clocks."""
    prn = residuals.prn
    no_antenna = prn[residuals.reason == Reason.NO_GPS_ANTENNA]
    if len(no_antenna):
        warn(
            f"{products.antex.origin.file} has no antenna valid at this date for "
            f"{_satellite_names(no_antenna)}, so {_describe_loss(len(no_antenna))}. "
            "Give a complete or later release"
        )
    orbits, clocks = products.orbits, products.clocks
    no_orbit = _lost_to_missing_orbits(products, residuals)
    no_clock = _lost_to_long_gaps(residuals, Reason.NO_GPS_CLOCK, clocks.prn, clocks.time_ns)
    for what, product, lost in (("orbit", orbits, no_orbit), ("clock", clocks, no_clock)):
        if lost.any():
            warn(
                f"{product.files} has no {what} for {_satellite_names(prn[lost])} in "
                f"{span_text(residuals.time_ns[lost])}, so {_describe_loss(int(lost.sum()))}. "
                "Give a complete file, or a series that has these satellites"
            )


def _describe_loss(count: int) -> str:
    """Return a phrase such as "3 observations are left out"."""
    return f"{count_in_words(count, 'observation is', 'observations are')} left out"


def _lost_to_missing_orbits(products: Products, residuals: Residuals) -> Flags:
    """Flag the observations that were lost to a long gap in a GNSS orbit and deserve a warning.

    One or two satellites of a constellation that are missing from the clocks too are not flagged:
    every series leaves an unhealthy satellite out of both, at little cost.
    """
    if not (residuals.reason == Reason.NO_GPS_ORBIT).any():
        return np.zeros(len(residuals), dtype=bool)
    orbits, prn = select_transmitters(products.orbits)
    known = np.isfinite(orbits.position_m[:, 0])
    lost = _lost_to_long_gaps(residuals, Reason.NO_GPS_ORBIT, prn[known], orbits.time_ns[known])
    missing = np.bincount(
        system_index(distinct(residuals.prn[lost])), minlength=len(CONSTELLATIONS)
    )
    too_many = missing[system_index(residuals.prn)] > _MOST_UNHEALTHY
    clocks = products.clocks.between(int(residuals.time_ns[0]), int(residuals.time_ns[-1]) + 1)
    return lost & (too_many | np.isin(residuals.prn, clocks.prn))


def _lost_to_long_gaps(
    residuals: Residuals, why: Reason, record_prn: Integers, record_ns: Times
) -> Flags:
    """Flag the observations lost for the reason `why`, of satellites with a long gap in a product.

    `record_prn` and `record_ns` list the product's records. Epochs at which no satellite has
    products are not flagged: where a product has ended, all satellites are lost alike.
    """
    lost = residuals.reason == why
    time_ns = residuals.time_ns
    epoch = number_runs(changes(time_ns))
    reason = residuals.reason
    has_products = (reason == Reason.USED) | (reason >= Reason.TOO_FEW_SATELLITES)
    lost &= (group_sum(epoch, has_products) > 0)[epoch]
    for prn in distinct(residuals.prn[lost]):
        rows = lost & (residuals.prn == prn)
        reach_ns = time_ns[rows] + [[-_LONG_GAP_NS], [_LONG_GAP_NS]]
        first, last = np.searchsorted(record_ns[record_prn == prn], reach_ns)
        lost[rows] = (first == last).any()
    return lost


def _satellite_names(prn: Integers) -> str:
    """Return the distinct PRNs as a text such as "G05, G14"."""
    return ", ".join(transmitter_names(distinct(prn)))


def _warn_of_zero_offsets(antennas: list[Antenna], file: str, tracks: Tracks) -> None:
    """Warn of tracked satellites whose antenna has next to no Z offset in the ANTEX `file`.

    In igs05, igs14 and igs20, each transmitter's antenna is over 0.5 m from the centre of mass.
    """
    without_offset = {
        antenna.serial
        for antenna in antennas
        if np.abs(antenna.offset_m[:, 2]).min() < _LEAST_Z_OFFSET_M
    }
    names = sorted(without_offset & set(transmitter_names(distinct(tracks.prn)).tolist()))
    if names:
        warn(
            f"{file} gives next to no Z offset for {', '.join(names)}. "
            "Precise orbits refer to the centre of mass, so that can cost decimetres. Give the "
            "ANTEX that the products were made with; its offsets are in mm"
        )


def _warn_of_another_antex(products: Products, time_ns: int) -> None:
    """Warn if the ANTEX is of another model than the products were made with, or is too old.

    A later release of a model serves earlier products. An earlier release does not serve later
    products: it still gives a PRN's old antenna to the satellite that has taken that PRN over.
    Where the products name no release, the ANTEX's age at `time_ns` counts.
    """
    antex = products.antex.origin
    model, week = _parse_release(antex.antex)
    origins = (*products.orbits.origins, *products.clocks.origins)
    named = {_parse_release(origin.antex): origin for origin in origins if origin.antex}
    if not model:
        return
    file_by_model = {name: origin.file for (name, _), origin in named.items()}
    for other, file in file_by_model.items():
        if other and other != model:
            warn(
                f"{file} was made with the antenna model {other}, but {antex.file} is {model}; "
                "the orbit will be off by centimetres"
            )
    danger = (
        "A PRN that has passed to another satellite gets a wrong antenna, which costs decimetres"
    )
    needed = max((number for name, number in named if name == model), default=0)
    age_weeks = gps_week(time_ns)[0] - week
    if 0 < week < needed:
        warn(
            f"{antex.file} is {antex.antex}, older than {named[model, needed].antex}, with which "
            f"{named[model, needed].file} was made. {danger}. Give that release or a later one"
        )
    elif week and not needed and age_weeks > _STALE_WEEKS:
        warn(
            f"{antex.file} is {antex.antex}, {age_weeks} weeks older than the observations. "
            f"{danger}. Give a later release of {model}"
        )


def _parse_release(name: str) -> tuple[str, int]:
    """Return the model and the GPS week in an ANTEX's name, such as ("igs05", 1402).

    The model is "" and the week is 0 where the name does not give them.
    """
    match = re.search(r"IG[SBC](R?[0-9]+)(?:_([0-9]{4}))?", name.upper())
    return (f"igs{match[1]}", int(match[2] or 0)) if match else ("", 0)


def _warn_of_mixed_centres(products: Products) -> None:
    """Warn if the GNSS orbits and clocks come from different analysis centres.

    An agency's name that kinorb does not know is ignored.
    """
    files: dict[str, str] = {}
    for origin in (*products.orbits.origins, *products.clocks.origins):
        if centre := _CENTRE_OF.get(origin.agency.upper()):
            files.setdefault(centre, f"{origin.file} is of {centre} ({origin.agency})")
    models = {_parse_release(origin.antex)[0] for origin in products.origins}
    if "igsR3" in models and "the IGS" in files:  # Wuhan combined the clocks of that series
        files.pop("Wuhan University", None)
    if len(files) > 1:
        warn(
            f"the products are of different analysis centres: {', '.join(files.values())}. A "
            "centre's clocks fit only its own orbits, and a mix can double the error. Give one "
            "series"
        )
