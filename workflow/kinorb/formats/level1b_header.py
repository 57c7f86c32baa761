"""The two headers of Level-1B files: GRACE's lines of 80 columns, and GRACE-FO's YAML."""

import re
from dataclasses import dataclass

from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.level1b_members import Member
from kinorb.formats.source import Source
from kinorb.formats.text import decode, plain

HEADER_BYTES = 2**17
YAML_END = "# End of YAML header"
FILE_TYPES = {
    "GPS1B": ("ipGFD1XF", 1),
    "GNV1B": ("ipGNV1BF", 5),
    "SCA1B": ("ipSCA1BF", 6),
    "KBR1B": ("ipKBR1BF", 7),
}
# A YAML header does not name its product. A variable tells the layout, and words in the title or
# summary tell apart the products that share it; the first that fits is taken.
_YAML_PRODUCTS = (
    ("GPS", "prn_id", ""),
    ("GNI", "xpos", "inertial"),
    ("GNV", "xpos", ""),
    ("SCA", "quatangle", ""),
    ("LRI", "biased_range", r"\blri|laser"),
    ("KBR", "biased_range", ""),
    ("VSL", "cosx", r"\bvsl|\bslr\b|reflector|corner cube"),
    ("VGB", "cosx", r"\bvgb|backup"),
    ("VGO", "cosx", r"\bvgo|occultation"),
    ("VGN", "cosx", r"\bvgn|\bgps\b"),
)


@dataclass(frozen=True)
class Header:
    product: str  # GPS1B, SCA1B, ...
    binary: bool
    yaml: bool
    agency: str
    satellite: str
    records: int  # as many as it promises; 0 if it does not say
    last_second: int  # of a YAML header; 0 if it does not say


def header_of(source: Source) -> Header:
    start = decode(plain(source.data[:HEADER_BYTES])).lstrip()
    if start.startswith("PRODUCER AGENCY"):
        return _columns_header(start.partition("END OF HEADER")[0])
    return _yaml_header(start, Member.named(source.name))


def _columns_header(header: str) -> Header:
    fields = {line[:30].strip(): line[31:].strip() for line in reversed(header.splitlines())}
    # Several products share a file type, such as GPS1B with GPS1A and KBR1A, so the name is first.
    named = re.findall(r"([A-Z]{3}1[AB])_", fields.get("FILENAME", ""))
    level = "1A" if fields.get("PROCESS LEVEL (1A OR 1B)") == "1A" else "1B"
    typed = [one[:3] for one, (name, _) in FILE_TYPES.items() if f"FILE TYPE {name}" in fields]
    return Header(
        product=named[0] if named else [*typed, fields.get("SENSOR NAME", "")[:3]][0] + level,
        binary=fields.get("FILE FORMAT 0=BINARY 1=ASCII") != "1",
        yaml=False,
        agency=fields.get("PRODUCER AGENCY", ""),
        satellite=fields.get("SATELLITE NAME", ""),
        records=_count(fields.get("NUMBER OF DATA RECORDS", "")),
        last_second=0,
    )


def _yaml_header(start: str, member: Member | None) -> Header:
    """Real headers are not always valid YAML, and only a few flat keys are needed."""
    header, _, body = start.partition(YAML_END)
    pairs = re.findall(r"(?m)^[ \t-]*(\w+) *:(.*)", header)
    fields = {key: value.strip(" \t\"'") for key, value in reversed(pairs)}
    about = " ".join(fields.get(key, "") for key in ("title", "summary", "source")).lower()
    level = "1A" if "1A" in fields.get("processing_level", "") else "1B"
    family = {one + level: words for one, variable, words in _YAML_PRODUCTS if variable in fields}
    fitting = [one for one, words in family.items() if re.search(words, about)]
    if "GNV1B" in family and (frame := body.split(maxsplit=3)[2:3]):
        fitting = ["GNI1B" if frame == ["I"] else "GNV1B"]
    elif member and (member.product in family or member.product not in LAYOUTS):
        fitting = [member.product]
    return Header(
        product=fitting[0] if fitting else "of an unknown product",
        binary=False,
        yaml=True,
        agency=fields.get("creator_institution", ""),
        satellite=fields.get("platform", ""),
        records=_count(fields.get("num_records", "")),
        last_second=_count(fields.get("stop_time_epoch_secs", "")),
    )


def _count(field: str) -> int:
    return int(field) if re.fullmatch(r"[0-9]{1,12}", field) else 0
