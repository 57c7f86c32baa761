"""Orbits in ESA's Earth Explorer XML (.EOF), as Copernicus publishes them for the Sentinels."""

import re
from xml.etree import ElementTree

import numpy as np

from kinorb.errors import KinorbError, warn
from kinorb.formats.encoding import decode, normalise_text
from kinorb.formats.number_fields import to_floats
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import Ephemeris, Origin
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import Scalars, Times
from kinorb.geodesy.time import parse_time, sampling_ns, to_gps

_UNITS = {"X": "m", "Y": "m", "Z": "m", "VX": "m/s", "VY": "m/s", "VZ": "m/s"}


def read_eof_orbit(source: Source) -> Ephemeris:
    """Read an Earth-fixed orbit from an Earth Explorer file. States marked DEGRADED become NaN."""
    root = _parse_xml(source)
    if not (states := root.findall(".//{*}OSV")):
        product = root.findtext(".//{*}File_Type", "file").strip()
        raise source.error(f"this {product} holds no orbit state vectors")
    if (frame := root.findtext(".//{*}Ref_Frame", "").strip()) != "EARTH_FIXED":
        raise source.error(f"the orbit's frame is {frame!r}; an Earth-fixed one is needed")
    time_ns = _read_times(source, states)
    values = _read_states(source, states)
    quality = np.array([state.findtext("{*}Quality", "").strip() for state in states])
    degraded = np.strings.startswith(quality, "DEGRADED")
    if degraded.any():
        marks = ", ".join(np.unique(quality[degraded]))
        positions = count_in_words(degraded.sum(), "position", "positions")
        verb = "is" if degraded.sum() == 1 else "are"
        warn(f"{positions} of {source.name} {verb} marked {marks}, and {verb} left out")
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


def _parse_xml(source: Source) -> ElementTree.Element:
    """Return the root element of the file's XML. Damaged XML or a DOCTYPE raises an InputError."""
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"<\?xml.*?\?>", "", decode(normalise_text(source.data)), count=1)
    if "<!DOCTYPE" in text:  # which could define entities that expand without limit
        raise source.error("the XML has a DOCTYPE, which an orbit file must not have: remove it")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        cause = str(error).partition(": line")[0]
        raise source.error(
            f"the XML is cut short or damaged ({cause})", error.position[0]
        ) from None


def _read_times(source: Source, states: list[ElementTree.Element]) -> Times:
    """Return the GPS time of each state vector, from its TAI if given, or else from its UTC.

    TAI is preferred because it has no leap seconds.
    """
    scale = "TAI" if states[0].findtext("{*}TAI") else "UTC"
    stamps = [state.findtext("{*}" + scale, "").strip() for state in states]
    try:
        return to_gps(
            np.array([parse_time(stamp.removeprefix(f"{scale}=")) for stamp in stamps]), scale
        )
    except KinorbError as error:
        raise source.error(f"a state vector's {scale} cannot be read: {error}") from None


def _read_states(source: Source, states: list[ElementTree.Element]) -> Scalars:
    """Return an (n, 6) array of each state vector's position (m) and velocity (m/s)."""
    columns = []
    for name, unit in _UNITS.items():
        words = [_component_text(state, name, unit) for state in states]
        values = to_floats(np.array([word.strip().encode()[:40] for word in words], "S40"))
        missing = np.flatnonzero(np.isnan(values))
        if len(missing):
            raise source.error(f"state vector {missing[0] + 1} has no {name} in {unit}")
        columns.append(values)
    return np.column_stack(columns)


def _component_text(state: ElementTree.Element, name: str, unit: str) -> str:
    """Return the text of a state vector's component, or "" if it is missing or in another unit."""
    element = state.find("{*}" + name)
    if element is None or element.get("unit", unit) != unit:
        return ""
    return element.text or ""
