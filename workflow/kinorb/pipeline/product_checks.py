"""Do the GPS products cover the observations, and belong together?"""

import re

from kinorb.errors import InputError, warn
from kinorb.geodesy.time import span_text
from kinorb.models.transmitters import Products
from kinorb.pipeline.checks import require_overlap
from kinorb.preprocess.tracks import Tracks


def check_products(products: Products, tracks: Tracks) -> None:
    time_ns = tracks.time_ns
    require_overlap("GPS orbits", products.orbits, time_ns)
    require_overlap("GPS clocks", products.clocks, time_ns)
    if not (products.orbits.satellite.astype("U1") == "G").any():
        raise InputError(products.orbits.files, "there are no GPS satellites among these orbits")
    antex, times = products.antex, (int(time_ns.min()), int(time_ns.max()))
    if not any(
        one.valid_ns[0] <= times[1] and one.valid_ns[1] >= times[0] for one in antex.antennas
    ):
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
