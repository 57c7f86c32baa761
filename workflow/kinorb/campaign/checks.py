"""Do the files of one solution belong together?"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from kinorb.errors import InputError, KinorbWarning, warn
from kinorb.formats.records import Origin, Rows
from kinorb.geodesy.arrays import Times
from kinorb.geodesy.time import SECOND_NS, span_text
from kinorb.models.satellites import Satellite, identify
from kinorb.models.transmitters import Products
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.orbit import Solution


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect kinorb's warnings for a table's metadata. They still reach the user afterwards."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KinorbWarning)
            yield notes
    finally:
        notes += dict.fromkeys(str(one.message) for one in caught if one.category is KinorbWarning)
        for one in {str(one.message): one for one in caught}.values():
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def require_satellite(origins: Iterable[Origin], satellite: Satellite) -> None:
    """A marker name that kinorb does not know says nothing."""
    for name, file in {origin.satellite: origin.file for origin in origins}.items():
        if name and not satellite.answers_to(name) and (other := identify(name)):
            raise InputError(file, f"this is data of {other.name}, not of {satellite.name}")


def require_overlap(what: str, rows: Rows, time_ns: Times) -> None:
    if not len(rows.between(int(time_ns.min()), int(time_ns.max()) + 1)) and not (
        len(rows) and rows.time_ns.min() <= time_ns.min() and rows.time_ns.max() >= time_ns.max()
    ):
        raise InputError(
            rows.files,
            f"the {what} cover {span_text(rows.time_ns)}, but are needed for {span_text(time_ns)}",
        )


def check_products(products: Products, time_ns: Times) -> None:
    require_overlap("GPS orbits", products.orbits, time_ns)
    require_overlap("GPS clocks", products.clocks, time_ns)
    if not (products.orbits.satellite.astype("U1") == "G").any():
        raise InputError(products.orbits.files, "there are no GPS satellites among these orbits")
    antex, times = products.antex, (int(time_ns.min()), int(time_ns.max()))
    if not any(one.valid_ns[0] <= times[1] and one.valid_ns[1] >= times[0] for one in antex.antennas):
        raise InputError(antex.origin.file, f"no GPS antenna is valid for {span_text(time_ns)}")

    # Weekly releases of one model, such as IGS05_1402 and IGS05_1627, only add antennas.
    named = {model: o.file for o in products.origins[:-1] if (model := _antenna_model(o.antex))}
    own = _antenna_model(antex.origin.antex)
    for model, file in named.items():
        if own and model != own:
            warn(
                f"{file} was made with the antenna model {model}, but {antex.origin.file} is "
                f"{own}; the orbit will be off by centimetres"
            )


def _antenna_model(name: str) -> str:
    match = re.match(r"IG[SB](R?[0-9]+)", name.upper())
    return f"igs{match[1]}" if match else ""


def warn_of_limits(solution: Solution, tracks: Tracks, products: Products, settings: Solver) -> None:
    """What makes this orbit worse or shorter than the user may expect."""
    step_s = products.clocks.step_ns.max() / SECOND_NS
    if step_s > max(settings.interval_s, 30):
        warn(
            f"the GPS clocks of {products.clocks.files} are {step_s:g} s apart; interpolating them "
            f"adds about {solution.clock_sigma_m * 100:.1f} cm to a range, and the weights allow "
            "for that. Clocks at 30 s give a far better orbit"
        )
    if (share := np.mean(tracks.civil_code[tracks.reason == Reason.USED])) > 0.01:
        warn(
            f"{share:.0%} of the codes in {tracks.files} are civil ones (C1 or L2C) for want of P1 "
            "or P2. Each GPS satellite's P1-C1 bias is left in them: up to about 0.7 m, or 1.8 m "
            "in PC. Ambiguities absorb it, so positions change by millimetres"
        )
