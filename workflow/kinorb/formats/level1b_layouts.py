"""The records of GRACE's and GRACE-FO's Level-1B products (JPL D-22027 and D-56935).

Text files hold the same fields in the same order.
"""

import numpy as np
from numpy.typing import NDArray

from kinorb.geodesy.arrays import Times
from kinorb.geodesy.time import J2000_NS, SECOND_NS

Records = NDArray[np.void]
Layout = np.dtype[np.void]

_START = [("second", ">i4"), ("satellite", "S1")]
_STATE = [(name, ">f8", 3) for name in ("position", "sigma", "velocity", "velocity_sigma")]
_VECTOR = np.dtype([*_START, ("length", ">f8"), ("direction", ">f8", 3), ("flags", "u1")])
# Each triple is a range, its rate and its acceleration. The SNRs are K and Ka of either twin.
_RANGING = [
    *[("second", ">i4"), ("range", ">f8", 3), ("ionosphere", ">f8")],
    *[("light_time", ">f8", 3), ("antenna", ">f8", 3)],
]
_GPS_START = [
    *[("second", ">i4"), ("microsecond", ">i4"), ("satellite", "S1"), ("prn", "i1")],
    *[("antenna", "i1"), ("products", ">u2"), ("flags", "u1")],
]
GPS_RANGES = ("ca", "p1", "p2", "phase_ca", "phase1", "phase2")
# In the order of the bits of `products`, which says which of these a record has.
_GPS_VALUES = [
    *((name, ">f8") for name in GPS_RANGES),
    *((name, ">u2") for name in ("snr_ca", "snr1", "snr2", "channel_ca", "channel1", "channel2")),
    *[("raw_phase2", ">f8"), ("phase_ka", ">f8"), ("snr_k", ">u2"), ("snr_ka", ">u2")],
]
USUAL_GPS_PRODUCTS = 0x0FFF  # the values of the four higher bits are skipped


def gps_layout(products: int) -> Layout:
    """Return the layout of a GPS1B record that has the values whose bits are set in `products`."""
    values = [value for bit, value in enumerate(_GPS_VALUES) if products >> bit & 1]
    return np.dtype(_GPS_START + values)


LAYOUTS: dict[str, Layout] = {
    "GPS1B": gps_layout(USUAL_GPS_PRODUCTS),
    "GNV1B": np.dtype([*_START, ("frame", "S1"), *_STATE, ("flags", "u1")]),
    "SCA1B": np.dtype(
        [*_START, ("camera", "i1"), ("quaternion", ">f8", 4), ("sigma", ">f8"), ("flags", "u1")]
    ),
    "KBR1B": np.dtype([*_RANGING, ("snr", ">u2", 4), ("flags", "u1")]),
    # Only ever text. Its SNRs are in dB-Hz, and need be neither whole, positive nor defined.
    "LRI1B": np.dtype([*_RANGING, ("snr", ">f8", 4), ("flags", "u1")]),
    "VGN1B": _VECTOR,
    "VSL1B": _VECTOR,
}
BIT_FIELDS = ("flags", "products")  # in text, strings of 0 and 1 with bit 0 rightmost


def field_names(layout: Layout) -> tuple[str, ...]:
    return layout.names or ()


def record_times(records: Records) -> Times:
    """Return the records' GPS times in nanoseconds, without any fraction of a second."""
    return J2000_NS + records["second"].astype(np.int64) * SECOND_NS
