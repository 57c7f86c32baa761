import subprocess
import sys

import numpy as np
import pytest

from kinorb.geodesy.earth_orientation import (
    installed_table,
    orientation_digest,
    secular_pole_arcsec,
)
from kinorb.geodesy.frames import ARCSECOND_RAD, earth_orientation
from kinorb.geodesy.time import DAY_NS, parse_time
from tests.support.orientation import older_table

DAY = parse_time("2007-03-21")
SPAN = DAY, DAY + DAY_NS


def test_the_edition_says_how_far_the_table_is_measured_and_predicted():
    with older_table("2007-01-01", "2007-03-21"):
        assert installed_table().edition.endswith("measured to 2007-01-01, predicted to 2007-03-21")


def test_the_digest_changes_only_with_the_days_of_the_span():
    whole = orientation_digest(*SPAN)
    assert whole != orientation_digest(DAY + DAY_NS, DAY + 2 * DAY_NS)
    with older_table("2007-03-23", "2007-04-01"):
        assert orientation_digest(*SPAN) == whole
    others = set()
    for measured, last in [
        ("2007-03-01", "2008-01-01"),
        ("2007-03-21", None),
        ("2006-01-01", None),
    ]:
        with older_table(measured, last):
            others.add(orientation_digest(*SPAN))
    assert len(others - {whole}) == 3


def test_the_digest_needs_no_numpy():
    code = "import sys, kinorb.geodesy.earth_orientation; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("last", ["2003-06-01", "2007-03-21", "2016-12-30", "2021-09-01"])
def test_beyond_the_table_the_stated_error_covers_the_true_one_and_nothing_jumps(last):
    time_ns = parse_time(last) + np.arange(200) * DAY_NS
    true = earth_orientation(time_ns)
    with older_table(last):
        guessed = earth_orientation(time_ns)
        stated_arcsec = [installed_table().pole_error_arcsec(one) for one in time_ns.tolist()]
    pole_arcsec = guessed[:, :2] / ARCSECOND_RAD
    assert (np.hypot(*(true[:, :2] / ARCSECOND_RAD - pole_arcsec).T) <= stated_arcsec).all()
    assert np.abs(np.diff(pole_arcsec, axis=0)).max() < 0.004
    assert pole_arcsec[-1] == pytest.approx(secular_pole_arcsec(time_ns[-1] / DAY_NS / 365.25 - 30))
    assert guessed[:, 2] == pytest.approx(true[0, 2], abs=1e-9)  # also across a leap second
