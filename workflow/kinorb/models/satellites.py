"""The description of a satellite: its names, its offsets, and how it flies.

The built-in satellites are in satellites.toml, and docs/satellites.md explains the keys.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from kinorb.errors import KinorbError, warn
from kinorb.formats.records import Offsets
from kinorb.geodesy.arrays import Vectors, unit
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.settings import unknown

Point = tuple[float, float, float]
REFLECTORS = ("point", "gfz-4-prism")
# The name in every output where no satellite was named. No described satellite can have it.
UNDESCRIBED = "undescribed satellite's antenna"
# A user's entry for one of these only amends the built-in values. Users may have defined any other
# satellite before it was built in, so for the others their whole definition stands.
ONLY_AMENDED = ("grace-a", "grace-b", "lageos1", "lageos2")
# The reflector in GRACE's VSL1B of 2003, and its corrected Z (see satellites.toml).
_SUPERSEDED_REFLECTOR_M, _CORRECTED_Z_M = (-0.6000, -0.3275, 0.3300), 0.2178
_OPPOSITE_COSINE = -1 + 1e-9


@dataclass(frozen=True)
class Satellite:
    """A satellite's names, orbital period, antenna and reflector offsets, and nominal attitude.

    Points are in the body frame: origin at the centre of mass, X forwards and Z to nadir.
    """

    name: str
    period_s: float
    aliases: tuple[str, ...] = ()
    sp3_id: str = ""
    ilrs_id: int = 0
    ilrs_name: str = ""  # in the ILRS's archives; by default the name without hyphens
    mission: str = ""  # by which a campaign picks its source of Level-1B
    twin: str = ""
    level1b_letter: str = ""
    antenna_l1_m: Point | None = None
    antenna_l2_m: Point | None = None
    antenna_reference_m: Point | None = None  # to which an antenna map's offsets are added
    antenna_boresight: Point = (0.0, 0.0, -1.0)  # where the antenna looks; of any length
    paper_antenna_m: Point | None = None
    reflector_m: Point | None = None
    reflector: str = "point"
    sphere_offset_m: float = 0.0
    pitch_deg: float = 0.0
    backwards: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        """Give `ilrs_name` its default, the name without hyphens, if it is empty."""
        object.__setattr__(self, "ilrs_name", self.ilrs_name or self.name.replace("-", ""))

    @property
    def longest_track_ns(self) -> int:
        """Return half the orbital period, which is about as long as a GPS satellite is in view."""
        return round(self.period_s / 2) * SECOND_NS

    @property
    def antenna_axes(self) -> Vectors:
        """The antenna's X, Y and Z axes in the body frame, as rows. It looks along its own -Z.

        They are the body's axes, turned the shortest way from -Z to `antenna_boresight`. An antenna
        that looks along +Z is turned about X.
        """
        x, y, z = -unit(np.array(self.antenna_boresight))
        if z < _OPPOSITE_COSINE:
            return np.diag([1.0, -1.0, -1.0])
        return np.array(
            [
                [1 - x * x / (1 + z), -x * y / (1 + z), -x],
                [-x * y / (1 + z), 1 - y * y / (1 + z), -y],
                [x, y, z],
            ]
        )

    def answers_to(self, name: str) -> bool:
        """Return whether `name` is this satellite's name, its SP3 name or one of its aliases.

        Case and punctuation do not count: GRACE A, GRACE-A and gracea are all one name.
        """
        names = (self.name, self.sp3_id, *self.aliases)
        return _normalise_name(name) in [_normalise_name(known) for known in names if known]

    def with_offsets(self, offsets: Offsets, time_ns: int) -> "Satellite":
        """Return a copy with the antenna and reflector offsets that are valid at a time.

        `offsets` come from VGN1B or VSL1B, and must be sorted by time. GRACE's superseded reflector
        offset of 2003 is corrected, with a warning.
        """
        valid = offsets.take(offsets.time_ns <= time_ns)
        points: dict[str, Any] = {
            f"{point}_m": tuple(offset)
            for point, offset in zip(valid.point, valid.offset_m.tolist(), strict=True)
        }
        reflector_m = points.get("reflector_m")
        if reflector_m and np.allclose(reflector_m, _SUPERSEDED_REFLECTOR_M, atol=5e-4):
            points["reflector_m"] = (*reflector_m[:2], _CORRECTED_Z_M)
            warn(
                f"the VSL1B in {offsets.files} has the reflector at Z = {reflector_m[2]:.4f} m, "
                f"which was corrected in 2004; {_CORRECTED_Z_M} m is used instead. To use another "
                "value, leave that file out and give reflector_m as satellite data"
            )
        return replace(self, **points)


def _normalise_name(name: str) -> str:
    """Return the name in lower case, with only its letters and digits."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _built_in_table() -> dict[str, dict[str, object]]:
    """Read satellites.toml once, and return each built-in satellite's values by its name."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def built_in_satellites() -> dict[str, dict[str, object]]:
    """Return a new dictionary with the values of each built-in satellite, by its name."""
    return dict(_built_in_table())


def satellite_named(
    name: str, added: Mapping[str, Mapping[str, object]] | None = None
) -> Satellite:
    """Return the satellite that has this name or alias, or raise KinorbError if none has.

    `added` holds the user's further satellites, or new values for built-in ones. An entry with
    `period_s` is a whole definition, which takes nothing from a built-in satellite of the same
    name, unless that is in ONLY_AMENDED.
    """
    table = built_in_satellites()
    given = {}
    for key, values in (added or {}).items():
        known = next(
            (listed for listed in table if _normalise_name(listed) == _normalise_name(key)),
            key.lower(),
        )
        if "period_s" in values and known not in ONLY_AMENDED:
            table.pop(known, None)
            known = key.lower()
        given[known] = {**table.pop(known, {}), **values}
    table = given | table
    # All are built first, so that a fault in any entry is reported.
    satellites = [_build_satellite(key, values) for key, values in table.items()]
    for satellite in satellites:
        if satellite.answers_to(name):
            return satellite
    raise KinorbError(unknown("satellite", name, table))


def identify_satellite(name: str) -> Satellite | None:
    """Return the built-in satellite that a file's marker or SP3 name stands for, or None."""
    try:
        return satellite_named(name)
    except KinorbError:
        return None


def _build_satellite(name: str, values: Mapping[str, object]) -> Satellite:
    """Build a Satellite from its keys and values, or raise KinorbError if any is not valid."""
    keys = {f.name for f in fields(Satellite)} - {"name"}
    checked: dict[str, Any] = {}
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]*", name):
        raise KinorbError(f"satellite {name!r}: a name is made of letters, digits and hyphens")
    for key, value in values.items():
        if key not in keys:
            raise KinorbError(f"satellite {name}: {unknown('key', key, keys)}")
        try:
            checked[key] = None if value is None else _convert_value(key, value)
        except (TypeError, ValueError, KinorbError) as error:
            raise KinorbError(f"satellite {name}: {key} is {value!r}: {error}") from None
    if not (checked.get("period_s") or 0) > 0:
        raise KinorbError(f"satellite {name}: period_s, its orbital period in seconds, is needed")
    return Satellite(name, **{key: value for key, value in checked.items() if value is not None})


def _convert_value(key: str, value: Any) -> Any:
    """Convert the value of a satellite's key to the type of that field of Satellite.

    Raise TypeError, ValueError or KinorbError if the value is not valid for the key.
    """
    if key in ("period_s", "sphere_offset_m", "pitch_deg"):
        return float(np.asarray_chkfinite(value, dtype=float).item())
    if key.endswith("_m"):
        if np.shape(value) != (3,):
            raise ValueError("three numbers are needed: x, y and z in metres")
        return tuple(np.asarray_chkfinite(value, dtype=float).tolist())
    if key == "antenna_boresight":
        if np.shape(value) != (3,) or not np.asarray_chkfinite(value, dtype=float).any():
            raise ValueError("a direction is needed: x, y and z, of which one is not zero")
        return tuple(np.asarray(value, dtype=float).tolist())
    if key == "backwards":
        for start, end in value:
            if parse_time(start) >= parse_time(end):
                raise ValueError("a span ends before it starts")
        return tuple((str(start), str(end)) for start, end in value)
    if key == "aliases":
        return (value,) if isinstance(value, str) else tuple(map(str, value))
    if key == "reflector" and value not in REFLECTORS:
        raise ValueError(f"choose from {', '.join(REFLECTORS)}")
    if key == "sp3_id" and not re.fullmatch(r"(L[0-9]{2})?", str(value)):
        raise ValueError("it must be the letter L and two digits, such as L47")
    return int(str(value)) if key == "ilrs_id" else str(value)
