"""Orbits in ESA's Earth Explorer XML (.EOF), as Copernicus publishes them for the Sentinels."""

import re
from xml.etree import ElementTree

import numpy as np

from kinorb.errors import KinorbError, warn
from kinorb.formats.records import Ephemeris, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import decode, plain, to_floats
from kinorb.geodesy.arrays import Scalars, Times
from kinorb.geodesy.time import parse_time, sampling_ns, to_gps

_UNITS = {"X": "m", "Y": "m", "Z": "m", "VX": "m/s", "VY": "m/s", "VZ": "m/s"}


def read_eof_orbit(source: Source) -> Ephemeris:
    root = _document(source)
    if not (states := root.findall(".//{*}OSV")):
        product = root.findtext(".//{*}File_Type", "file").strip()
        raise source.error(f"this {product} holds no orbit state vectors")
    if (frame := root.findtext(".//{*}Ref_Frame", "").strip()) != "EARTH_FIXED":
        raise source.error(f"the orbit's frame is {frame!r}; an Earth-fixed one is needed")
    time_ns, values = _times(source, states), _values(source, states)
    quality = np.array([state.findtext("{*}Quality", "").strip() for state in states])
    degraded = np.strings.startswith(quality, "DEGRADED")
    if degraded.any():
        marks = ", ".join(np.unique(quality[degraded]))
        warn(f"{degraded.sum()} positions of {source.name} are marked {marks}, and are left out")
        values[degraded] = np.nan
    mission = root.findtext(".//{*}Mission", "").strip()
    return Ephemeris(
        time_ns=time_ns,
        satellite=np.full(len(states), "L00"),
        position_m=values[:, :3],
        velocity_m_s=values[:, 3:],
        clock_s=np.full(len(states), np.nan),
        manoeuvre=np.zeros(len(states), dtype=bool),
        step_ns=np.full(len(states), sampling_ns(time_ns)),
        origins=(Origin(source.name, source.sha256, satellite=mission),),
    )


def _document(source: Source) -> ElementTree.Element:
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"<\?xml.*?\?>", "", decode(plain(source.data)), count=1)
    if "<!DOCTYPE" in text:  # which could define entities that expand without limit
        raise source.error("an orbit file has no DOCTYPE")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        cause = str(error).partition(": line")[0]
        raise source.error(
            f"the XML is cut short or damaged ({cause})", error.position[0]
        ) from None


def _times(source: Source, states: list[ElementTree.Element]) -> Times:
    """TAI comes first, because it has no leap seconds."""
    scale = "TAI" if states[0].findtext("{*}TAI") else "UTC"
    stamps = [state.findtext("{*}" + scale, "").strip() for state in states]
    try:
        return to_gps(
            np.array([parse_time(one.removeprefix(f"{scale}=")) for one in stamps]), scale
        )
    except KinorbError as error:
        raise source.error(f"a state vector's {scale} cannot be read: {error}") from None


def _values(source: Source, states: list[ElementTree.Element]) -> Scalars:
    columns = []
    for name, unit in _UNITS.items():
        found = [state.find("{*}" + name) for state in states]
        words = [
            (one.text or "") if one is not None and one.get("unit", unit) == unit else ""
            for one in found
        ]
        columns.append(to_floats(np.array([word.strip().encode()[:40] for word in words], "S40")))
        if (bad := np.flatnonzero(np.isnan(columns[-1]))).size:
            raise source.error(f"state vector {bad[0] + 1} has no {name} in {unit}")
    return np.column_stack(columns)
