"""Level-1B files for the simulator: GRACE's binary form and GRACE-FO's text."""

import numpy as np

from kinorb.formats.level1b_header import FILE_TYPES, YAML_END
from kinorb.formats.level1b_layouts import (
    BIT_FIELDS,
    LAYOUTS,
    USUAL_GPS_PRODUCTS,
    Records,
    field_names,
    record_times,
)
from kinorb.geodesy.time import iso

_RANGING = (
    "gps_time biased_range range_rate range_accl iono_corr lighttime_corr lighttime_rate "
    "lighttime_accl ant_centr_corr ant_centr_rate ant_centr_accl K_A_SNR Ka_A_SNR K_B_SNR "
    "Ka_B_SNR qualflg"
)
_VECTOR = "gps_time GRACEFO_id mag cosx cosy cosz qualflg"
# Each product's title, and JPL's names of its columns.
_DESCRIPTIONS = {
    "GPS1B": (
        "GPS Phase and Range",
        "rcvtime_intg rcvtime_frac GRACEFO_id prn_id ant_id prod_flag qualflg CA_range L1_range "
        "L2_range CA_phase L1_phase L2_phase CA_SNR L1_SNR L2_SNR CA_chan L1_chan L2_chan",
    ),
    "GNV1B": (
        "GPS Navigation",
        "gps_time GRACEFO_id coord_ref xpos ypos zpos xpos_err ypos_err zpos_err xvel yvel zvel "
        "xvel_err yvel_err zvel_err qualflg",
    ),
    "SCA1B": (
        "Star Camera",
        "gps_time GRACEFO_id sca_id quatangle quaticoeff quatjcoeff quatkcoeff qual_rss qualflg",
    ),
    "KBR1B": ("K-Band Ranging", _RANGING),
    "LRI1B": ("Laser Ranging Interferometer", _RANGING),
    "VGN1B": ("GPS Main Antenna Offset", _VECTOR),
    "VSL1B": ("SLR Reflector Offset", _VECTOR),
}


def write_level1b(product: str, records: Records, *, name: str, agency: str) -> bytes:
    """Return records in the product's layout as a binary GPS1B, GNV1B, SCA1B or KBR1B file.

    `name` and `agency` are what the header gives as the file's name and its producer.
    """
    first, last = (
        f"{records['second'][i]:.6f} ({iso(record_times(records)[i]).replace('T', ' ')}.00)"
        for i in (0, -1)
    )
    file_type, number = FILE_TYPES[product]
    fields = {
        "PRODUCER AGENCY": agency,
        f"FILE TYPE {file_type}": number,
        "FILE FORMAT 0=BINARY 1=ASCII": 0,
        "NUMBER OF HEADER RECORDS": 10,
        "SATELLITE NAME": _satellite_name(records, both="A+B"),
        "TIME EPOCH (GPS TIME)": "2000-01-01 12:00:00",
        "TIME FIRST OBS(SEC PAST EPOCH)": first,
        "TIME LAST OBS(SEC PAST EPOCH)": last,
        "NUMBER OF DATA RECORDS": len(records),
        "FILENAME": name,
    }
    lines = [*(f"{key:30}: {value}" for key, value in fields.items()), "END OF HEADER"]
    header = "".join(f"{line:80}\n" for line in lines)
    return header.encode() + records.astype(LAYOUTS[product]).tobytes()


def write_level1b_text(product: str, records: Records, *, name: str, agency: str) -> bytes:
    """Return the records of any product as a text file in GRACE-FO's form, with a YAML header.

    A GPS1B record must have the twelve usual values. `name` and `agency` are what the header gives
    as the file's name and its producer.
    """
    if product == "GPS1B" and (records["products"] != USUAL_GPS_PRODUCTS).any():
        raise ValueError("only GPS1B records with the twelve usual values can be written")
    title, variables = _DESCRIPTIONS[product]
    header = [
        "header:",
        "  dimensions:",
        f"    num_records: {len(records)}",
        "  global_attributes:",
        f"    creator_institution: {agency}",
        f"    platform: {_satellite_name(records, both='C+D')}",
        "    processing_level: 1B",
        f"    title: GRACE-FO Level-1B {title} Data",
        "  non-standard_attributes:",
        "    epoch_time: 2000-01-01T12:00:00.00",
        f"    file_name: {name}",
        f"    start_time_epoch_secs: {records['second'][0]}",
        f"    stop_time_epoch_secs: {records['second'][-1]}",
        "  variables:",
        *(f"    - {variable}:" for variable in variables.split()),
        YAML_END,
    ]
    return "\n".join([*header, ""]).encode() + _format_records(records)


def _format_records(records: Records) -> bytes:
    """Return one line of text for each record, with floats to 16 digits as JPL writes them."""
    forms, columns = [], []
    for name in field_names(records.dtype):
        for column in records[name].reshape(len(records), -1).T:
            if name in BIT_FIELDS:
                bits = 8 * column.itemsize
                distinct = np.unique(column).tolist()
                words = {bit_field: f"{bit_field:0{bits}b}".encode() for bit_field in distinct}
                forms.append(b"%s")
                columns.append([words[bit_field] for bit_field in column.tolist()])
            else:
                forms.append({"S": b"%s", "f": b"%.16g"}.get(column.dtype.kind, b"%d"))
                columns.append(column.tolist())
    line = b" ".join(forms) + b"\n"
    return b"".join([line % values for values in zip(*columns, strict=True)])


def _satellite_name(records: Records, both: str) -> str:
    """Return "GRACE" and the records' satellite letter; `both` stands in if they have none."""
    has_letter = "satellite" in field_names(records.dtype)
    return f"GRACE {records['satellite'][0].decode() if has_letter else both}"
