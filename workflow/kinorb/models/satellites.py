"""A satellite is data: its names, its offsets, and how it flies."""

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
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.settings import unknown

Point = tuple[float, float, float]
REFLECTORS = ("point", "gfz-4-prism")
# Users may have defined any other satellite before it was built in, and their definition stands.
ONLY_AMENDED = ("grace-a", "grace-b", "lageos1", "lageos2")
# The reflector in GRACE's VSL1B of 2003, and its corrected Z (see satellites.toml).
_SUPERSEDED_REFLECTOR_M, _CORRECTED_Z_M = (-0.6000, -0.3275, 0.3300), 0.2178


@dataclass(frozen=True)
class Satellite:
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
    paper_antenna_m: Point | None = None
    reflector_m: Point | None = None
    reflector: str = "point"
    sphere_offset_m: float = 0.0
    pitch_deg: float = 0.0
    backwards: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ilrs_name", self.ilrs_name or self.name.replace("-", ""))

    @property
    def longest_track_ns(self) -> int:
        """A GPS satellite is in view for about half an orbit."""
        return round(self.period_s / 2) * SECOND_NS

    def answers_to(self, name: str) -> bool:
        """GRACE A, GRACE-A and gracea are all one name."""
        return _bare(name) in [_bare(own) for own in (self.name, self.sp3_id, *self.aliases) if own]

    def with_offsets(self, offsets: Offsets, time_ns: int) -> "Satellite":
        """With the values of VGN1B or VSL1B that hold at a time. `offsets` is sorted by time."""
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


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _built_in_table() -> dict[str, dict[str, object]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def built_in() -> dict[str, dict[str, object]]:
    return dict(_built_in_table())


def satellite_named(
    name: str, added: Mapping[str, Mapping[str, object]] | None = None
) -> Satellite:
    """`added` holds further satellites, or new values for known ones.

    An entry with `period_s` is a whole definition, which takes nothing from a built-in namesake.
    """
    table, given = built_in(), {}
    for key, values in (added or {}).items():
        known = next((own for own in table if _bare(own) == _bare(key)), key.lower())
        if "period_s" in values and known not in ONLY_AMENDED:
            table.pop(known, None)
            known = key.lower()
        given[known] = {**table.pop(known, {}), **values}
    table = given | table
    for satellite in [satellite_from(key, values) for key, values in table.items()]:
        if satellite.answers_to(name):
            return satellite
    raise KinorbError(unknown("satellite", name, table))


def identify(name: str) -> Satellite | None:
    """The built-in satellite that a file's marker or SP3 name stands for, if any."""
    try:
        return satellite_named(name)
    except KinorbError:
        return None


def satellite_from(name: str, values: Mapping[str, object]) -> Satellite:
    keys = {f.name for f in fields(Satellite)} - {"name"}
    checked: dict[str, Any] = {}
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]*", name):
        raise KinorbError(f"satellite {name!r}: a name is made of letters, digits and hyphens")
    for key, value in values.items():
        if key not in keys:
            raise KinorbError(f"satellite {name}: {unknown('key', key, keys)}")
        try:
            checked[key] = None if value is None else _checked(key, value)
        except (TypeError, ValueError, KinorbError) as error:
            raise KinorbError(f"satellite {name}: {key} is {value!r}: {error}") from None
    if not (checked.get("period_s") or 0) > 0:
        raise KinorbError(f"satellite {name}: period_s, its orbital period, is needed")
    return Satellite(name, **{key: value for key, value in checked.items() if value is not None})


def _checked(key: str, value: Any) -> Any:
    if key in ("period_s", "sphere_offset_m", "pitch_deg"):
        return float(np.asarray_chkfinite(value, dtype=float).item())
    if key.endswith("_m"):
        if np.shape(value) != (3,):
            raise ValueError("three numbers are needed")
        return tuple(np.asarray_chkfinite(value, dtype=float).tolist())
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
        raise ValueError("L and two digits are needed")
    return int(str(value)) if key == "ilrs_id" else str(value)
