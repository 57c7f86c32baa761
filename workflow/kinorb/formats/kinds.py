"""Detection of a file's format from its content."""

import re
from enum import Enum

from kinorb.formats.encoding import normalise_text, strip_leading_blank_lines
from kinorb.formats.level1b_header import read_header
from kinorb.formats.source import Source

_TIME_AND_QUATERNION = (
    rb"(?s:.*?)\d[T ,;\t]+\d\d?:\d\d[\w:.,+-]{0,24}?( [A-Z]{2,3})?"
    rb"([ \t,;\"]+[-+]?(?=[\d.])[01]?([.,]\d+|\d?[.,]\d+[eE][-+]?\d+)?\b){4}"
)
_QUATERNION_NAMES = rb"(?is:.*?(\bq(uat|uaternion)?_?[0-4wxyzs]\b[^\n]{0,12}?){4})"
_QUATERNION_FRAME = rb"(?ims:.*?^[^\w\n]{0,9}frame *[:=,;\t])"


class Kind(Enum):
    """A file format, with its label for messages and a pattern for how its files start.

    A file is of the first kind whose pattern matches.
    """

    PARQUET = "a Parquet table", rb"PAR1"
    EOF = "an Earth Explorer (EOF) orbit", rb"(?s)\s*(?=<).{0,1000}?<(\w+:)?Earth_\w+_File\b"
    HTML = "an HTML page", rb"(?is)\s*(?=<).{0,1000}?<(!doctype +)?(html|head|body)\b"
    XML = "an XML document, such as a server's error message", rb"\s*<[?!\w]"
    RINEX_OBSERVATIONS = "RINEX observations", rb".{20}(COMPACT RINEX|O.{39}RINEX VERSION)"
    RINEX_CLOCKS = "RINEX clocks", rb".{20,21}C.{39,44}RINEX VERSION"
    OTHER_RINEX = "a RINEX navigation or weather file", rb".{60}RINEX VERSION"
    SP3 = "an SP3 orbit", rb"#[a-d ][PV ][0-9 ]{2}[0-9]{2}"
    KIN = "a KIN orbit, which kinorb only writes", rb".*\n-{20,} *\nLOCAL GEODETIC DATUM"
    ANTEX = "an ANTEX file", rb".{60}ANTEX VERSION"
    LEVEL1B = "Level-1B", rb"PRODUCER AGENCY|header: *\n\s*(dimensions|global_attributes):"
    SINEX = "a SINEX file", rb"%?=SNX"  # the ILRS data handling file has no %
    BIAS_SINEX = "a Bias-SINEX file", rb"%=BIA"
    DCB = "a table of code biases", rb"(?s).{0,400}?DIFFERENTIAL \(\w+-\w+\) CODE BIASES"
    ORBEX = "an ORBEX file", rb"%=ORBEX"
    CRD = "CRD laser ranges", rb"(?i)(\s*00.*\n)*\s*H1 +CRD"
    CSTG = "CSTG laser ranges", rb"\s*(99999|88888|[0-9 ]{24}[0-9 -]{19,31}) *\n"
    POST_SEISMIC = "a table of post-seismic terms", rb" \w{4} +\w \w{9} \d\d:\d{3}:\d{5} E \d"
    ICGEM = "an ICGEM gravity field", rb"(?ims).*?^ *((earth_)?gravity_constant|\w+_of_head)"
    BLQ = "a BLQ file", rb"\s*\$\$|.*\n(\$\$.*\n)*( +[0-9]?\.[0-9]{5}){11}"
    QUATERNIONS = (
        "a table of quaternions",
        b"|".join([_QUATERNION_FRAME, _TIME_AND_QUATERNION, _QUATERNION_NAMES]),
    )
    UNKNOWN = "of no format that kinorb knows, or cut within its first line", rb""
    # Level-1B products start alike, and are distinguished by their headers.
    GPS1B = "Level-1B GPS1B", rb""
    GNV1B = "Level-1B GNV1B", rb""
    SCA1B = "Level-1B SCA1B", rb""
    KBR1B = "Level-1B KBR1B", rb""
    LRI1B = "Level-1B LRI1B", rb""
    VGN1B = "Level-1B VGN1B", rb""
    VSL1B = "Level-1B VSL1B", rb""

    def __init__(self, label: str, signature: bytes) -> None:
        self.label, self.signature = label, signature


def detect_kind(source: Source) -> Kind:
    """Detect a file's format from the start of its content."""
    start = strip_leading_blank_lines(normalise_text(source.data[:16384]))
    kind = next(kind for kind in Kind if re.match(kind.signature, start))
    if kind is Kind.LEVEL1B:
        return Kind.__members__.get(read_header(source).product, kind)
    return kind


def describe_format(source: Source) -> str:
    """Return a phrase for a file's format, which completes the sentence "this is ..."."""
    kind = detect_kind(source)
    if kind is Kind.LEVEL1B:
        return f"{kind.label} {read_header(source).product}"
    if kind is Kind.HTML:
        return f"{kind.label} (a server's error or login page, saved under the file's name)"
    return kind.label
