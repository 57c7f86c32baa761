"""The choice of the constellations that observations, orbits, clocks and ANTEX all have."""

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.antex import Antenna
from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import Integers
from kinorb.geodesy.constellations import BY_LETTER, name_systems, prn_from_names, systems_of
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks, keep_systems


def require_chosen_systems(observations: Observations, letters: str) -> None:
    """Raise InputError unless a constellation with one of these letters was observed."""
    observed = systems_of(observations.prn)
    if observed and not any(system.letter in letters for system in observed):
        chosen = name_systems((BY_LETTER[letter] for letter in letters), "or")
        others = "".join(system.letter for system in observed)
        raise InputError(
            observations.files,
            f"there are no {chosen} observations, only those of {name_systems(observed)}. To use "
            f"these, set systems={others}",
        )


def keep_covered_systems(tracks: Tracks, products: Products) -> Tracks:
    """Return the tracks without the constellations that the orbits, clocks or ANTEX do not have.

    Those whose observations lack a band are left out too, and each gets a warning.
    If the products cover none, raise InputError.
    """
    tracks = _keep_dual_frequency_systems(tracks)
    orbits, antex = products.orbits, products.antex
    listed: dict[str, tuple[str, Integers]] = {
        "orbits": (orbits.files, prn_from_names(orbits.satellite)),
        "clocks": (products.clocks.files, products.clocks.prn),
        "antennas": (
            antex.origin.file,
            prn_from_names(np.array([a.serial for a in antex.antennas])),
        ),
    }
    observed = systems_of(tracks.prn)
    # By the constellation's letter: the first product without it, and that product's file.
    lacking: dict[str, tuple[str, str]] = {}
    for what, (file, prn) in listed.items():
        covered = systems_of(prn[prn >= 0])
        for system in observed:
            if system not in covered:
                lacking.setdefault(system.letter, (what, file))
    if observed and len(lacking) == len(observed):
        what, file = lacking[observed[0].letter]
        raise InputError(file, f"there are no {observed[0].name} satellites among these {what}")
    kept = "".join(system.letter for system in observed if system.letter not in lacking)
    for letter, (what, file) in lacking.items():
        warn(
            f"{BY_LETTER[letter].name} is left out, because {file} has none of its {what}. Give "
            f"products that have it, or set systems={kept}"
        )
    return keep_systems(tracks, kept) if lacking else tracks


def _keep_dual_frequency_systems(tracks: Tracks) -> Tracks:
    """Return the tracks without the constellations that lack a band's codes or phases altogether.

    Each one gets a warning. If that would leave none, all stay, and the solution will say why it
    fails.
    """
    whole = systems_of(tracks.prn[np.isfinite(tracks.phase_m - tracks.code_m)])
    lacking = [system for system in systems_of(tracks.prn) if system not in whole]
    if not whole or not lacking:
        return tracks
    kept = "".join(system.letter for system in whole)
    for system in lacking:
        warn(
            f"{system.name} is left out, because {tracks.files} does not have its code and phase "
            f"on both {' and '.join(system.band_names)}. Give a file that does, or set "
            f"systems={kept}"
        )
    return keep_systems(tracks, kept)


def warn_of_unmapped_systems(tracks: Tracks, antenna_map: Antenna | None) -> None:
    """Warn of the tracked constellations whose frequencies a given antenna map lacks."""
    if antenna_map is None or not antenna_map.variation_m.any():
        return
    if unmapped := [one for one in systems_of(tracks.prn) if one not in antenna_map.systems]:
        warn(
            f"the antenna map is for {name_systems(antenna_map.systems)}, and is not applied to "
            f"{name_systems(unmapped)}. Give a map with those frequencies too, or none, so that "
            "one is estimated"
        )
