"""The two headers of Level-1B files: GRACE's lines of 80 columns, and GRACE-FO's YAML."""

import re
from dataclasses import dataclass

from kinorb.formats.encoding import decode, normalise_text
from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.level1b_members import Member
from kinorb.formats.source import Source

HEADER_BYTES = 2**17
YAML_END = "# End of YAML header"
FILE_TYPES = {
    "GPS1B": ("ipGFD1XF", 1),
    "GNV1B": ("ipGNV1BF", 5),
    "SCA1B": ("ipSCA1BF", 6),
    "KBR1B": ("ipKBR1BF", 7),
}
# A YAML header does not name its product. A variable identifies the layout, and words in the title
# or summary distinguish the products that share it; the first that fits is taken.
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
    """What the header of a Level-1B file says about its product, its form and its records."""

    product: str  # GPS1B, SCA1B, ...
    binary: bool
    yaml: bool
    agency: str
    satellite: str
    records: int  # as many as it promises; 0 if it does not say
    last_second: int  # of a YAML header; 0 if it does not say


def read_header(source: Source) -> Header:
    """Read the header of a Level-1B file, in GRACE's form or in GRACE-FO's."""
    start = decode(normalise_text(source.data[:HEADER_BYTES])).lstrip()
    if start.startswith("PRODUCER AGENCY"):
        return _parse_grace_header(start.partition("END OF HEADER")[0])
    return _parse_yaml_header(start, Member.named(source.name))


def _parse_grace_header(header: str) -> Header:
    """Parse a GRACE header, whose lines hold a key in 30 columns and then a value."""
    fields = {line[:30].strip(): line[31:].strip() for line in reversed(header.splitlines())}
    # Several products share a file type, such as GPS1B with GPS1A and KBR1A, so the name is first.
    named = re.findall(r"([A-Z]{3}1[AB])_", fields.get("FILENAME", ""))
    level = "1A" if fields.get("PROCESS LEVEL (1A OR 1B)") == "1A" else "1B"
    typed = [product for product, (name, _) in FILE_TYPES.items() if f"FILE TYPE {name}" in fields]
    if named:
        product = named[0]
    elif typed:
        product = typed[0][:3] + level
    else:
        product = fields.get("SENSOR NAME", "")[:3] + level
    return Header(
        product=product,
        binary=fields.get("FILE FORMAT 0=BINARY 1=ASCII") != "1",
        yaml=False,
        agency=fields.get("PRODUCER AGENCY", ""),
        satellite=fields.get("SATELLITE NAME", ""),
        records=_parse_count(fields.get("NUMBER OF DATA RECORDS", "")),
        last_second=0,
    )


def _parse_yaml_header(start: str, member: Member | None) -> Header:
    """Parse the YAML header at the start of a GRACE-FO file, and work out its product.

    `member` is what the file's name says, if anything. No YAML parser is used: real headers are
    not always valid YAML, and only a few flat keys are needed.
    """
    header, _, body = start.partition(YAML_END)
    pairs = re.findall(r"(?m)^[ \t-]*(\w+) *:(.*)", header)
    fields = {key: value.strip(" \t\"'") for key, value in reversed(pairs)}
    description = " ".join(fields.get(key, "") for key in ("title", "summary", "source")).lower()
    level = "1A" if "1A" in fields.get("processing_level", "") else "1B"
    candidates = {
        name + level: words for name, variable, words in _YAML_PRODUCTS if variable in fields
    }
    fitting = [name for name, words in candidates.items() if re.search(words, description)]
    # GNI1B and GNV1B differ in their frame, which is the third word of a record.
    if "GNV1B" in candidates and (frame := body.split(maxsplit=3)[2:3]):
        fitting = ["GNI1B" if frame == ["I"] else "GNV1B"]
    elif member and (member.product in candidates or member.product not in LAYOUTS):
        fitting = [member.product]
    return Header(
        product=fitting[0] if fitting else "of an unknown product",
        binary=False,
        yaml=True,
        agency=fields.get("creator_institution", ""),
        satellite=fields.get("platform", ""),
        records=_parse_count(fields.get("num_records", "")),
        last_second=_parse_count(fields.get("stop_time_epoch_secs", "")),
    )


def _parse_count(field: str) -> int:
    """Return the unsigned whole number in a header's field, or 0 if it holds anything else."""
    return int(field) if re.fullmatch(r"[0-9]{1,12}", field) else 0
