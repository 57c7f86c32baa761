import numpy as np
import pytest

from kinorb import KinorbError
from kinorb.geodesy import time
from kinorb.geodesy.time import SECOND_NS, parse_time


def test_gps_week_and_level1b_seconds_of_february_2008():
    start = parse_time("2008-02-01")
    assert time.gps_week(start) == (1464, 5 * 86400)
    assert (start - time.J2000_NS) // SECOND_NS == 255096000
    assert time.iso(time.J2000_NS + 90000000 * SECOND_NS) == "2002-11-08T04:00:00"  # the handbook's


@pytest.mark.parametrize(
    ("utc", "offset_s"),
    [("1980-01-06", 0), ("2008-12-31T23:59:59", 14), ("2009-01-01", 15), ("2026-05-05", 18)],
)
def test_gps_minus_utc(utc, offset_s):
    utc_ns = np.array([parse_time(utc)])
    assert time.utc_to_gps(utc_ns) - utc_ns == offset_s * SECOND_NS
    assert time.gps_to_utc(time.utc_to_gps(utc_ns)) == utc_ns


def test_a_leap_second_is_written_as_second_59():
    inside = np.array([parse_time("2009-01-01T00:00:14.5")])
    assert time.iso(time.gps_to_utc(inside)[0]) == "2008-12-31T23:59:59"


@pytest.mark.parametrize("text", ["2008-02-30", "yesterday", "2008-02-01T00:00Z", "1492-10-12"])
def test_what_is_no_gps_time_is_refused(text):
    with pytest.raises(KinorbError, match=text):
        parse_time(text)
