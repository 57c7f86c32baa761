"""The records of a Level-1B file, binary or text, as one structured array."""

import re
from collections.abc import Iterable

import numpy as np

from kinorb.errors import warn
from kinorb.formats.level1b_header import HEADER_BYTES, YAML_END, Header, read_header
from kinorb.formats.level1b_layouts import (
    BIT_FIELDS,
    LAYOUTS,
    USUAL_GPS_PRODUCTS,
    Layout,
    Records,
    field_names,
    gps_layout,
)
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import SIMULATED, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers

_EARLY_END_S = 300


def read_records(source: Source) -> tuple[Records, Origin]:
    """Return all records of a Level-1B file in its product's layout, and the file's origin.

    Values that are missing from a record are zero.
    """
    header = read_header(source)
    if header.product not in LAYOUTS:
        raise source.error(f"{header.product} is not among {', '.join(LAYOUTS)}")
    if header.binary:
        records = _read_binary_records(source, header.product)
    else:
        records = _read_text_records(Text(source), header)
    _check_count(source, header, records)
    satellite = ""  # a range is of both twins
    if "satellite" in field_names(records.dtype):
        letter = records["satellite"]
        one_letter = (letter == letter[0]) & letter[0].isalpha()
        require_undamaged(source, one_letter, "its satellite letter is wrong")
        satellite = f"GRACE {letter[0].decode()}"
    simulated = SIMULATED in header.agency
    return records, Origin(source.name, source.sha256, satellite, simulated=simulated)


def require_undamaged(source: Source, holds: Flags, cause: str) -> None:
    """Raise an error that names the first record for which `holds` is false, if there is one."""
    if not holds.all():
        raise source.error(f"record {np.argmin(holds) + 1} is damaged: {cause}")


def _check_count(source: Source, header: Header, records: Records) -> None:
    """Raise an error if the file has no records, or is a GRACE file with fewer than it promises.

    The header of a whole GRACE-FO file may count too many records. So such a file gives only a
    warning, and only if it also ends early.
    """
    counted = f"{len(records)} of {count_in_words(header.records, 'record', 'records')}"
    if len(records) < header.records and not header.yaml:
        raise source.error(f"the file is cut short: {counted}")
    if not len(records):
        raise source.error("there are no records")
    early_s = header.last_second - int(records["second"].max())
    if len(records) < header.records and early_s > _EARLY_END_S:
        warn(f"{source.name} has {counted} and ends {early_s} s early: it may be cut")


def _gather_records(count: int, product: str, parts: Iterable[tuple[Integers, Records]]) -> Records:
    """Gather records of several layouts into one array of `count` in the product's usual layout.

    Each part comes with its indices in that array. Fields that a part does not have stay zero.
    """
    records = np.zeros(count, LAYOUTS[product])
    for indices, part in parts:
        for name in set(field_names(part.dtype)) & set(field_names(records.dtype)):
            records[name][indices] = part[name]
    return records


def _read_binary_records(source: Source, product: str) -> Records:
    """Read the records that follow the header of a binary Level-1B file."""
    if not (end := re.search(rb"END OF HEADER *\r?\n", source.data[:HEADER_BYTES])):
        raise source.error(f"{CUT_SHORT}: there is no END OF HEADER")
    count, rest = divmod(len(source.data) - end.end(), LAYOUTS[product].itemsize)
    records = np.frombuffer(source.data, LAYOUTS[product], count, end.end())
    if product == "GPS1B" and (rest or (records["products"] != USUAL_GPS_PRODUCTS).any()):
        return _read_uneven_gps_records(source, end.end())
    if rest:
        raise source.error(f"the file is cut short inside record {count + 1}")
    return records


def _read_uneven_gps_records(source: Source, start: int) -> Records:
    """Read binary GPS1B records of differing lengths, from byte `start` on, into the usual layout.

    Only the product flags of the record before show where a record starts.
    """
    data = source.data
    layouts: dict[int, Layout] = {}
    starts, kinds = [], []
    while start < len(data):
        products = int.from_bytes(data[start + 11 : start + 13])
        if products not in layouts:
            layouts[products] = gps_layout(products)
        starts.append(start)
        kinds.append(products)
        start += layouts[products].itemsize
    content = np.frombuffer(data, "u1")
    offset = np.array(starts)
    kind = np.array(kinds)
    # After damaged product flags, what is taken for a record has no satellite letter.
    letter = content.take(offset + 8, mode="clip")
    aligned = (letter == letter[0]) | (offset + 8 >= len(data))
    require_undamaged(source, np.append(aligned[1:], True), "no record follows where its flags say")
    if start > len(data):
        raise source.error(f"the file is cut short inside record {len(starts)}")

    def extract_records(products: int, layout: Layout) -> tuple[Integers, Records]:
        """Return the indices of the records with these product flags, and those records."""
        indices = np.flatnonzero(kind == products)
        windows = np.lib.stride_tricks.sliding_window_view(content, layout.itemsize)
        return indices, windows[offset[indices]].view(layout)[:, 0]

    return _gather_records(
        len(starts), "GPS1B", (extract_records(*item) for item in layouts.items())
    )


def _read_text_records(text: Text, header: Header) -> Records:
    """Read the records that follow the header of a Level-1B text file."""
    rows = text.nonblank_rows(_first_record_row(text, header))
    if not len(rows):
        return np.zeros(0, LAYOUTS[header.product])
    if header.product != "GPS1B":
        part = _parse_lines(text, rows, LAYOUTS[header.product])
        return part.astype(LAYOUTS[header.product])
    cause = "16 product flags were expected"
    words = text.table(rows, np.dtype([("products", "S17")]), cause, columns=[5])["products"]
    products = _parse_bits(words, 16)
    text.require(rows, products >= 0, cause)
    # A last value that is a range would still be a number if it were cut.
    last = gps_layout(int(products[-1]))[-1]
    text.require(rows[-1:], np.array([text.has_last_line_end or last.kind != "f"]), CUT_SHORT)
    groups = {kind: np.flatnonzero(products == kind) for kind in set(products.tolist())}
    parts = [(at, _parse_lines(text, rows[at], gps_layout(kind))) for kind, at in groups.items()]
    return _gather_records(len(rows), "GPS1B", parts)


def _first_record_row(text: Text, header: Header) -> int:
    """Return the first row after the header of a Level-1B text file."""
    if not header.yaml:
        return text.header()[1]
    if (end := text.data.find(YAML_END.encode())) < 0:
        raise text.error(len(text) - 1, f"{CUT_SHORT}: there is no line {YAML_END!r}")
    return text.row_at(end) + 1


def _parse_lines(text: Text, rows: Integers, layout: Layout) -> Records:
    """Parse text rows that share one layout into records; a field that does not fit is an error.

    Words are read one character too wide, so that one that is too long is detected.
    """
    text_layout = []
    for name in field_names(layout):
        kind = "S2" if layout[name].kind == "S" else "f8"
        text_layout.append((name, "S17" if name in BIT_FIELDS else kind, layout[name].shape))
    count = sum(max(sum(shape), 1) for _, _, shape in text_layout)
    words = text.table(rows, np.dtype(text_layout), f"a record of {count} fields was expected")
    records = np.zeros(len(rows), layout)
    for name in field_names(layout):
        values = words[name]
        stored = layout[name].base
        if name in BIT_FIELDS:
            values = _parse_bits(values, 8 * stored.itemsize)
        if stored.kind == "S":
            valid = np.strings.str_len(values) == 1
        elif stored.kind == "f":
            valid = ~np.isinf(values)
        else:
            valid = (values >= np.iinfo(stored).min) & (values <= np.iinfo(stored).max)
        text.require(rows, valid.reshape(len(rows), -1).all(axis=1), f"{name} cannot be read")
        records[name] = values
    return records


def _parse_bits(words: Records, count: int) -> Integers:
    """Return the value of each word of exactly `count` binary digits, and -1 for any other word."""
    characters = words.astype("S17").view("u1").reshape(-1, 17)
    digits = characters[:, :count] - np.uint8(ord("0"))
    valid = (digits < 2).all(axis=1) & (characters[:, count] == 0)
    return np.where(valid, digits @ 2 ** np.arange(count)[::-1], -1)
