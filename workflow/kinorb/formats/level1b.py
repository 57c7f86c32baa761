"""GRACE Level-1B: GPS1B, GNV1B, SCA1B, VGN1B and VSL1B, binary and text (JPL D-22027)."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinorb.formats.records import SIMULATED, Ephemeris, Observations, Offsets, Origin, Quaternions
from kinorb.formats.source import Source
from kinorb.formats.text import CUT, Text, decode, plain, to_floats
from kinorb.geodesy.arrays import Flags, Integers, Times, length
from kinorb.geodesy.time import J2000_NS, SECOND_NS, sampling_ns, to_datetime

Records = NDArray[Any]
_HEADER_BYTES = 2**16
_START = [("second", ">i4"), ("satellite", "S1")]
_VECTOR = np.dtype([*_START, ("length", ">f8"), ("direction", ">f8", 3), ("flags", "u1")])
_GPS_START = np.dtype(
    [
        *[("second", ">i4"), ("microsecond", ">i4"), ("satellite", "S1"), ("prn", "i1")],
        *[("antenna", "i1"), ("products", ">u2"), ("flags", "u1")],
    ]
)
# In the order of the bits of `products`, which says which of these a record has.
_GPS_VALUES = [
    *((name, ">f8") for name in ("ca", "p1", "p2", "phase_ca", "phase1", "phase2")),
    *((name, ">u2") for name in ("snr_ca", "snr1", "snr2", "channel_ca", "channel1", "channel2")),
]
_STATE = [(name, ">f8", 3) for name in ("position", "sigma", "velocity", "velocity_sigma")]
LAYOUTS = {
    "GPS1B": np.dtype(_GPS_START.descr + _GPS_VALUES),
    "GNV1B": np.dtype([*_START, ("frame", "S1"), *_STATE, ("flags", "u1")]),
    "SCA1B": np.dtype(
        [*_START, ("camera", "i1"), ("quaternion", ">f8", 4), ("sigma", ">f8"), ("flags", "u1")]
    ),
    "VGN1B": _VECTOR,
    "VSL1B": _VECTOR,
}
_FILE_TYPES = {"GPS1B": ("ipGFD1XF", 1), "GNV1B": ("ipGNV1BF", 5), "SCA1B": ("ipSCA1BF", 6)}
_SNR_STEPS = [0, 1, 3, 5, 10, 50, 100, 500]  # V/V, above which the digit is 2, 3, ... 9


@dataclass(frozen=True)
class _Header:
    fields: dict[str, str]

    @classmethod
    def of(cls, data: bytes) -> "_Header":
        lines = decode(plain(data[:_HEADER_BYTES]).partition(b"END OF HEADER")[0]).splitlines()
        pairs = ((line[:30].strip(), line[31:].strip()) for line in reversed(lines))
        return cls(dict(pairs))

    @property
    def product(self) -> str:
        for product, (name, _) in _FILE_TYPES.items():
            if f"FILE TYPE {name}" in self.fields:
                return product
        named = re.search(r"([A-Z]{3}1[AB])_", self.fields.get("FILENAME", ""))
        return named[1] if named else self.fields.get("SENSOR NAME", "")[:3] + "1B"


def product_of(data: bytes) -> str:
    """GPS1B, SCA1B, ..., as the header names it."""
    return _Header.of(data).product


def read_records(source: Source) -> tuple[Records, Origin]:
    """Every field of a file, in its product's layout. Values that a record lacks are zero."""
    header = _Header.of(source.data)
    end = re.search(rb"END OF HEADER *\r?\n", source.data[:_HEADER_BYTES])
    is_binary = header.fields.get("FILE FORMAT 0=BINARY 1=ASCII") != "1"
    if is_binary and not end:
        raise source.error(f"{CUT}: there is no END OF HEADER")
    if header.product not in LAYOUTS:
        raise source.error(f"{header.product} is not among {', '.join(LAYOUTS)}")
    if not (is_binary and end):
        records = _text_records(Text(source), header.product)
    elif header.product == "GPS1B":
        records = _binary_gps_records(source, end.end())
    else:
        layout = LAYOUTS[header.product]
        count, rest = divmod(len(source.data) - end.end(), layout.itemsize)
        if rest:
            raise source.error(f"the file is cut short inside record {count + 1}")
        records = np.frombuffer(source.data, layout, count, end.end())
    stated = header.fields.get("NUMBER OF DATA RECORDS", "")
    if re.fullmatch(r"[0-9]+", stated) and len(records) < int(stated):
        raise source.error(f"the file is cut short: {len(records)} of {stated} records")
    if not len(records):
        raise source.error("there are no records")
    letter = records["satellite"]
    _require(source, (letter == letter[0]) & letter[0].isalpha(), "its satellite letter is wrong")
    simulated = SIMULATED in header.fields.get("PRODUCER AGENCY", "")
    satellite = f"GRACE {letter[0].decode()}"
    return records, Origin(source.name, source.sha256, satellite, simulated=simulated)


def _require(source: Source, holds: Flags, cause: str) -> None:
    if not holds.all():
        raise source.error(f"record {np.argmin(holds) + 1} is damaged: {cause}")


def _gps_layout(products: int) -> np.dtype[Any]:
    values = [value for bit, value in enumerate(_GPS_VALUES) if products >> bit & 1]
    return np.dtype(_GPS_START.descr + values)


def _binary_gps_records(source: Source, start: int) -> Records:
    data = source.data
    full = LAYOUTS["GPS1B"]
    records = np.frombuffer(data, full, (len(data) - start) // full.itemsize, start)
    if start + records.nbytes == len(data) and (records["products"] == 0x0FFF).all():
        return records
    # Records of several lengths: only the one before tells where a record starts.
    offsets: dict[int, list[int]] = {}
    sizes: dict[int, int] = {}
    count = 0
    while start < len(data):
        products = int.from_bytes(data[start + 11 : start + 13])
        count += 1
        if products > 0x0FFF:
            raise source.error(f"record {count} is damaged: it has unknown product flags")
        offsets.setdefault(products, []).append(start)
        start += sizes.get(products) or sizes.setdefault(products, _gps_layout(products).itemsize)
    if start > len(data):
        raise source.error(f"the file is cut short inside record {count}")
    records = np.zeros(count, full)
    everywhere = np.sort([at for group in offsets.values() for at in group])
    for products, group in offsets.items():
        layout = _gps_layout(products)
        windows = np.lib.stride_tricks.sliding_window_view(
            np.frombuffer(data, "u1"), layout.itemsize
        )
        part, rows = windows[group].view(layout)[:, 0], np.searchsorted(everywhere, group)
        for name in layout.names or ():
            records[name][rows] = part[name]
    return records


def _text_records(text: Text, product: str) -> Records:
    _, first = text.header()
    rows = np.array([row for row in range(first, len(text)) if text.raw(row).strip()], np.int64)
    lines = [text.raw(row).split() for row in rows.tolist()]
    records = np.zeros(len(rows), LAYOUTS[product])
    groups: dict[bytes, list[int]] = {}
    for index, words in enumerate(lines):
        groups.setdefault(b"".join(words[5:6]) if product == "GPS1B" else b"", []).append(index)
    for products, group in groups.items():
        layout = LAYOUTS[product]
        if product == "GPS1B":
            if not re.fullmatch(rb"0000[01]{12}", products):
                raise text.bad_line(rows[group[0]], "16 product flags were expected")
            layout = _gps_layout(int(products, 2))
        _fill(text, rows[group], [lines[index] for index in group], layout, records, group)
    return records


def _fill(
    text: Text,
    rows: Integers,
    lines: list[list[bytes]],
    layout: np.dtype[Any],
    records: Records,
    group: list[int],
) -> None:
    """Put lines of one layout into the records that `group` numbers."""
    widths = {name: max(sum(layout[name].shape), 1) for name in layout.names or ()}
    count = sum(widths.values())
    text.require(rows, np.array([len(w) == count for w in lines]), f"{count} fields were expected")
    words, at = np.array(lines, "S40"), 0
    for name, width in widths.items():
        column = np.ascontiguousarray(words[:, at : at + width]).ravel()
        at += width
        if layout[name].kind == "S":
            records[name][group] = column
            continue
        if name in ("flags", "products"):
            bits = 8 * layout[name].itemsize
            digits = column.astype(f"S{bits}").view("u1").reshape(-1, bits) - np.uint8(ord("0"))
            values = np.where(
                (digits < 2).all(axis=1), digits @ 2.0 ** np.arange(bits)[::-1], np.nan
            )
        else:
            values = to_floats(column)
        limit = 2.0 ** (8 * layout[name].itemsize) if layout[name].kind in "iu" else np.inf
        text.require(np.repeat(rows, width), np.abs(values) < limit, f"{name} cannot be read")
        whole = values.astype(np.int64) if limit < np.inf else values
        records[name][group] = whole.reshape(-1, *layout[name].shape)


def _time_ns(records: Records) -> Times:
    return J2000_NS + records["second"].astype(np.int64) * SECOND_NS


def _floats(source: Source, records: Records, name: str) -> NDArray[np.float64]:
    values = records[name].astype(np.float64)
    with np.errstate(invalid="ignore"):
        sane = np.abs(values).reshape(len(values), -1).max(axis=1) < 1e12
    _require(source, sane, f"its {name} is impossible")
    return values


def read_gps1b(source: Source) -> Observations:
    records, origin = read_records(source)
    _require(source, (records["prn"] > 0) & (records["prn"] < 100), "its PRN is impossible")
    # The navigation antenna is 0 in real files and 1 in the handbook; it has the most records.
    antenna = records["antenna"].view("u1")
    records = records[antenna == np.bincount(antenna).argmax()]
    value = {}
    for name, _ in _GPS_VALUES[:6]:
        values = _floats(source, records, name)
        value[name] = np.where(values == 0, np.nan, values)
    snr = np.minimum(records["snr1"], records["snr2"])
    has_snr = records["products"] >> 7 & 3 == 3
    civil_code, civil_phase = np.isnan(value["p1"]), np.isnan(value["phase1"])
    return Observations(
        time_ns=_time_ns(records) + records["microsecond"].astype(np.int64) * 1000,
        prn=records["prn"].astype(np.int64),
        code1_m=np.where(civil_code, value["ca"], value["p1"]),
        code2_m=value["p2"],
        phase1_m=np.where(civil_phase, value["phase_ca"], value["phase1"]),
        phase2_m=value["phase2"],
        phase_ca_m=np.where(civil_phase, np.nan, value["phase_ca"]),
        strength=((np.searchsorted(_SNR_STEPS, snr) + 1) * has_snr).astype(np.uint8),
        lost_lock=records["flags"] & 0x0F != 0,
        civil_code=civil_code & np.isfinite(value["ca"]),
        signals=civil_phase.astype(np.uint16),
        origins=(origin,),
    )


def read_gnv1b(source: Source) -> Ephemeris:
    records, origin = read_records(source)
    if (records["frame"] != b"E").any():
        raise source.error("the orbit is inertial; an Earth-fixed one is needed")
    time_ns, count = _time_ns(records), len(records)
    position_m = _floats(source, records, "position")
    position_m[length(position_m) == 0] = np.nan
    return Ephemeris(
        time_ns=time_ns,
        satellite=np.full(count, "L00"),
        position_m=position_m,
        velocity_m_s=_floats(source, records, "velocity"),
        clock_s=np.full(count, np.nan),
        manoeuvre=np.zeros(count, dtype=bool),
        step_ns=np.full(count, sampling_ns(time_ns)),
        origins=(origin,),
    )


def read_sca1b(source: Source) -> Quaternions:
    records, origin = read_records(source)
    quaternion = _floats(source, records, "quaternion")
    attitude = Quaternions(time_ns=_time_ns(records), quaternion=quaternion, origins=(origin,))
    return attitude.take(np.abs(length(quaternion) - 1) < 1e-3)  # anything else is a gap


def read_offsets(source: Source) -> Offsets:
    """VGN1B or VSL1B."""
    records, origin = read_records(source)
    offset_m = _floats(source, records, "length")[:, None] * _floats(source, records, "direction")
    if product_of(source.data) == "VSL1B":
        rows, point = np.arange(len(records)), np.full(len(records), "reflector")
    else:
        rows, bit = np.nonzero(records["flags"][:, None] & np.array([1, 2]))
        point = np.array(["antenna_l1", "antenna_l2"])[bit]
    return Offsets(
        time_ns=_time_ns(records)[rows], point=point, offset_m=offset_m[rows], origins=(origin,)
    )


def write_level1b(product: str, records: Records, *, name: str, agency: str) -> bytes:
    """A binary GPS1B, GNV1B or SCA1B file from records in the product's layout."""
    first, last = (
        f"{records['second'][i]:.6f} ({to_datetime(_time_ns(records)[i]):%Y-%m-%d %H:%M:%S}.00)"
        for i in (0, -1)
    )
    file_type, number = _FILE_TYPES[product]
    fields = {
        "PRODUCER AGENCY": agency,
        f"FILE TYPE {file_type}": number,
        "FILE FORMAT 0=BINARY 1=ASCII": 0,
        "NUMBER OF HEADER RECORDS": 10,
        "SATELLITE NAME": f"GRACE {records['satellite'][0].decode()}",
        "TIME EPOCH (GPS TIME)": "2000-01-01 12:00:00",
        "TIME FIRST OBS(SEC PAST EPOCH)": first,
        "TIME LAST OBS(SEC PAST EPOCH)": last,
        "NUMBER OF DATA RECORDS": len(records),
        "FILENAME": name,
    }
    lines = [*(f"{key:30}: {value}" for key, value in fields.items()), "END OF HEADER"]
    header = "".join(f"{line:80}\n" for line in lines)
    return header.encode() + records.astype(LAYOUTS[product]).tobytes()
