import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import Transformer

from kinorb.geodesy.helmert import itrf_of, transform_positions
from kinorb.geodesy.time import parse_time

GEOCENTRIC = {"2020": 9988, "2014": 7789, "2008": 5332, "2005": 4896, "2000": 4919}  # EPSG's codes
GEOCENTRIC |= {"97": 4918, "96": 4917, "94": 4916, "93": 4915}
STATIONS_M = np.array([[-2389007.8, 5043329.5, -3078524.0], [4033463.5, 23662.8, 4924305.4]])


@pytest.mark.parametrize("source", ["2020", "2014", "2008"])
@pytest.mark.parametrize("target", GEOCENTRIC)
def test_the_transformation_meets_proj(source, target):
    """PROJ has EPSG's parameters for each pair, and does not go through ITRF2020 as kinorb does."""
    proj = Transformer.from_crs(GEOCENTRIC[source], GEOCENTRIC[target])
    for date, year in (("2002-07-02T12:00", 2002.5), ("2026-01-01", 2026.0)):
        time_ns = np.full(2, parse_time(date))
        expected_m = np.transpose(proj.transform(*STATIONS_M.T, np.full(2, year))[:3])
        ours_m = transform_positions(STATIONS_M, time_ns, f"SLRF{source}", f"ITRF{target}")
        assert_allclose(ours_m, expected_m, atol=2e-5, rtol=0)


def test_frames_are_known_by_the_names_that_files_give_them():
    names = {
        "ITRF2020": "IGS20 IGb20 IGc20 ITR20 SLR20 SLRF2020 ITRF2020-u2023",
        "ITRF2014": "IGS14 IGb14 ITR14 IGSR3 IGS14R3",
        "ITRF2008": "IGS08 IGb08 itrf08",
        "ITRF2005": "IGS05 SLRF2005",
        "ITRF2000": "IGS00 IGb00 ITR00",
        "ITRF97": "IGS97 ITR97 ITRF1996",
        "": "ECF WGS84 ITRF IGS26 UNDEF",
    }
    for frame, spellings in names.items():
        assert {itrf_of(name) for name in spellings.split()} == {frame}


def test_an_unknown_frame_is_left_alone():
    for frames in (("SLRF2020", "ECF"), ("", "IGS05")):
        assert (transform_positions(STATIONS_M, np.zeros(2, np.int64), *frames) == STATIONS_M).all()
