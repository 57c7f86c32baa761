"""Ambiguity resolution and bias products on real signals of ground stations."""

import gzip
import re

import numpy as np
import pytest

import kinorb
from benchmarks.integers import Station, wide_lane_rms_cycles, yaw_differences_deg
from kinorb.geodesy.constellations import GALILEO, GLONASS, GPS
from tests.support.scene import positions

pytestmark = pytest.mark.filterwarnings("error::kinorb.KinorbWarning")


@pytest.fixture(scope="module")
def station(data, tmp_path_factory):
    """Provide the station ESBC with the GPS clocks of the first twelve hours alone.

    Those are read six times as fast.
    """
    folder = tmp_path_factory.mktemp("station")
    esbc = Station(data, folder)
    text = gzip.decompress(esbc.clocks.read_bytes()).decode()
    esbc.clocks = folder / "clocks"
    esbc.clocks.write_text(
        re.sub(r"(?m)^A(R|S [^G]).*\n", "", text[: text.index("25 12 30  0.0")]).rpartition("\n")[0]
        + "\n"
    )
    return esbc


def test_fixing_halves_the_errors_of_one_hour_arcs(station):
    floating, fixed = station.hourly(fix=False), station.hourly(fix=True)
    assert 0.035 < np.median([arc.rms_m for arc in floating]) < 0.05
    assert np.median([arc.rms_m for arc in fixed]) <= 0.022
    assert all(a.rms_m <= b.rms_m + 0.015 for a, b in zip(fixed, floating, strict=True))
    assert min(arc.kept for arc in fixed) >= 0.98
    assert 0.4 <= np.median([arc.formal_m / arc.rms_m for arc in fixed]) <= 2


def test_header_biases_with_their_sign_turned_give_the_float_solution(station, tmp_path):
    (tmp_path / "turned").write_text(
        re.sub(r"(WL G.*  )-(0\.)", r"\1+\2", station.clocks.read_text())
    )
    with pytest.warns(kinorb.KinorbWarning, match="do not make the wide lanes whole"):
        orbit = station.orbit(3, clocks=tmp_path / "turned")
    assert np.array_equal(positions(orbit), positions(station.orbit(3, fix=False)))


@pytest.mark.parametrize("relabelled", [False, True])
def test_biases_of_another_day_and_series_give_the_float_solution(
    data, station, tmp_path, relabelled
):
    content = gzip.decompress((data / "biases/COM21684.BIA.gz").read_bytes())
    if relabelled:
        content = content.replace(b"2021:210", b"2020:177").replace(b"2021:211", b"2020:178")
    (tmp_path / "biases").write_bytes(content)
    with pytest.warns(kinorb.KinorbWarning, match="2020-06-25 stay float"):
        assert not station.orbit(3, biases=tmp_path / "biases")["n_fixed"].any()


@pytest.mark.parametrize(("system", "fewest", "most_cycles"), [(GPS, 9, 0.06), (GALILEO, 7, 0.1)])
def test_codes_biases_make_the_wide_lanes_of_ccj2_whole(data, system, fewest, most_cycles):
    with pytest.warns(kinorb.KinorbWarning, match="may be cut"):
        observed, corrected, tracks = wide_lane_rms_cycles(data, system)
    assert tracks >= fewest
    assert observed == pytest.approx(0.24, abs=0.01)
    assert corrected < most_cycles


@pytest.mark.parametrize(("system", "satellites"), [(GPS, 32), (GLONASS, 21), (GALILEO, 24)])
def test_codes_attitude_is_the_nominal_yaw_outside_the_yaw_mask(data, system, satellites):
    yaw_deg, masked = yaw_differences_deg(data, system)
    assert len(yaw_deg) == satellites * 96
    assert np.abs(yaw_deg[~masked]).max() < 0.1
    assert masked.mean() < 0.02
