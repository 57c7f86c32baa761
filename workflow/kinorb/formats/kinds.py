"""Tell a file's format by its content, and read it for the role that it was given in."""

import re
from importlib import import_module
from typing import Any

from kinorb.formats import level1b
from kinorb.formats.source import Source
from kinorb.formats.text import plain

# The first pattern that matches the start of a file names its kind.
_SIGNATURES = {
    "a Parquet table": rb"PAR1",
    "an HTML page": rb"(?is)\s*<.{0,1000}?(html|head|body)",
    "RINEX observations": rb".{20}(COMPACT RINEX|O.{39}RINEX VERSION)",
    "RINEX clocks": rb".{20,21}C.{39,44}RINEX VERSION",
    "a RINEX navigation or weather file": rb".{60}RINEX VERSION",
    "an SP3 orbit": rb"#[a-d ][PV ][0-9 ]{4}",
    "an ANTEX file": rb".{60}ANTEX VERSION",
    "Level-1B": rb"PRODUCER AGENCY",
    "a SINEX file": rb"%?=SNX",  # the ILRS data handling file lacks the %
    "CRD laser ranges": rb"(?i)(\s*00.*\n)*\s*H1 +CRD",
    "CSTG laser ranges": rb"\s*(99999|88888|[0-9 ]{24}[0-9 -]{19,31}) *\n",
    "a table of post-seismic terms": rb" \w{4} +\w \w{9} \d\d:\d{3}:\d{5} E \d",
    "a BLQ file": rb"\s*\$\$|.*\n(\$\$.*\n)*( +[0-9]?\.[0-9]{5}){11}",
}

# For each role, the reader of each kind that can fill it. Modules load when first needed.
_ORBITS = {"an SP3 orbit": "sp3.read_sp3"}
_READERS = {
    "observations": {
        "RINEX observations": "rinex_obs.read_observations",
        "Level-1B GPS1B": "level1b.read_gps1b",
    },
    "orbits": _ORBITS,
    "clocks": {"RINEX clocks": "rinex_clock.read_clocks"},
    "antex": {"an ANTEX file": "antex.read_antex"},
    "antenna_map": {"an ANTEX file": "antex.read_receiver_antex"},
    "attitude": {"Level-1B SCA1B": "level1b.read_sca1b"},
    "offsets": dict.fromkeys(["Level-1B VGN1B", "Level-1B VSL1B"], "level1b.read_offsets"),
    "reference": {**_ORBITS, "Level-1B GNV1B": "level1b.read_gnv1b"},
    "table": {"a Parquet table": "parquet.read_parquet"},
    "normal_points": {"CRD laser ranges": "crd.read_crd", "CSTG laser ranges": "cstg.read_cstg"},
    "stations": {"a SINEX file": "sinex.read_solutions"},
    "eccentricities": {"a SINEX file": "sinex.read_eccentricities"},
    "post_seismic": {
        "a SINEX file": "sinex.read_post_seismic",
        "a table of post-seismic terms": "sinex.read_post_seismic_table",
    },
    "data_handling": {"a SINEX file": "sinex.read_data_handling"},
    "ocean_loading": {"a BLQ file": "blq.read_blq"},
}


def kind_of(source: Source) -> str:
    start = plain(source.data[:16384])
    for kind, pattern in _SIGNATURES.items():
        if re.match(pattern, start):
            return f"{kind} {level1b.product_of(source.data)}" if kind == "Level-1B" else kind
    return "of no format that kinorb knows, or cut within its first line"


def fits(source: Source, role: str) -> bool:
    return kind_of(source) in _READERS[role]


def read(source: Source, role: str) -> Any:
    kind = kind_of(source)
    if kind not in _READERS[role]:
        hint = " (a server's error or login page, saved under the file's name)" * ("HTML" in kind)
        raise source.error(f"expected {' or '.join(_READERS[role])}, but this is {kind}{hint}", 1)
    module, function = _READERS[role][kind].split(".")
    return getattr(import_module(f"kinorb.formats.{module}"), function)(source)
