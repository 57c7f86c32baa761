import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy.arrays import rms
from kinorb.geodesy.frames import geodetic, local_axes
from kinorb.geodesy.time import parse_time
from kinorb.models import stations, troposphere
from kinorb.models.laser_range import prism_correction_m
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load

LATITUDE = np.radians(30.67166667)


def test_mapping_function_meets_the_iers_value():
    assert troposphere.mapping_function(np.radians(15), LATITUDE, 2075, 300.15) == pytest.approx(
        3.800243667312344, abs=1e-12
    )


def test_zenith_delay_meets_the_iers_value():
    """FCULZD_HPA's published output belongs to 2003.344 m, not to the 2010.344 m that it states."""
    delay_m = troposphere.zenith_delay_m(LATITUDE, 2003.344, 79841.88, 1432.2, 532e-9)
    assert delay_m == pytest.approx(1.935225924846803, abs=1e-9)


def test_saturated_air_at_20_celsius_holds_2339_pa_times_its_enhancement():
    assert troposphere.water_vapour_pa(101325, 293.15, 1.0) == pytest.approx(
        2339.2 * 1.004, abs=0.5
    )


def test_prism_correction_runs_from_5_8_to_minus_4_6_mm():
    directions = np.array([[0.5, -0.5, 0.5**0.5], [0, 0, 1], [1, 0, 0]])
    assert_allclose(
        1e3 * prism_correction_m(directions, np.full(3, 532e-9)), [5.8, -3.1, -4.6], atol=0.06
    )


def test_prism_correction_meets_the_published_table(data):
    """The table is added to the computed range, and so has the other sign."""
    lines = (data / "more-formats/LRA-532-Tetrahedral.txt").read_text().splitlines()[4:-1]
    table = np.array([line.split() for line in lines], dtype=float)
    zenith, azimuth = np.radians(np.meshgrid(np.arange(0, 91, 5), table[:, 0]))
    known = np.isfinite(table[:, 1:])
    directions = erfa.s2c(azimuth, np.pi / 2 - zenith)[known]
    error_mm = table[:, 1:][known] + 1e3 * prism_correction_m(
        directions, np.full(known.sum(), 532e-9)
    )
    assert known.sum() > 1300
    assert np.abs(error_mm).max() < 0.6
    assert rms(error_mm) < 0.2


@pytest.fixture
def locate_station(data, monkeypatch):
    """Return a function that locates a station at a date from the real files, without tides."""
    monkeypatch.setattr(stations, "_tides_m", lambda time_ns, marker_m: 0)

    def locate(station, date, eccentricities="ecc_xyz.snx", frame="SLRF2020*"):
        folder = data / "stations"
        network = stations.Network(
            load(roles.STATIONS, folder.glob(frame)),
            load(roles.ECCENTRICITIES, folder / eccentricities),
        )
        return stations.locate_station(
            network, station, np.array([""]), np.array([parse_time(date)]), 0.1
        )

    return locate


def test_yarragadee_in_february_2008(locate_station):
    at_2015_m = np.array([-2389007.77005, 5043329.48581, -3078523.97088])
    marker_m = at_2015_m - 2512 / 365.25 * np.array([-0.04682397, 0.00797008, 0.05095999])
    local = local_axes(*geodetic(marker_m)[:2])
    for name, tolerance_m in (("ecc_une.snx", 1e-4), ("ecc_xyz.snx", 2e-3)):
        offset_m = locate_station("7090", "2008-02-15", name).position_m[0] - marker_m
        assert_allclose(local @ offset_m, [0.0190, -0.0062, 3.1823], atol=tolerance_m)


@pytest.mark.parametrize("frame", ["SLRF2008*", "SLRF2014*"])
def test_older_frames_agree_to_centimetres(locate_station, frame):
    for station in ("7090", "7810", "7840"):
        positions = [
            locate_station(station, "2008-02-15", frame=name).position_m
            for name in (frame, "SLRF2020*")
        ]
        assert_allclose(*positions, atol=0.03, rtol=0)


def test_the_solution_of_the_date_is_taken(locate_station):
    """Changchun's first solution ends at the earthquake of 2011; its second starts days later."""
    before, after = (
        locate_station("7237", date).position_m for date in ("2011-03-10", "2011-03-21")
    )
    assert 0.01 < np.linalg.norm(after - before) < 0.1
    assert locate_station("7237", "2011-03-15").reason.tolist() == [
        "no station solution at this date"
    ]
    assert locate_station("1234", "2011-03-15").reason.tolist() == ["unknown station"]


def test_post_seismic_terms_of_monument_peak(data):
    terms = load(roles.POST_SEISMIC, data / "stations/ITRF2014-psd-slr.snx").entries["7110"]
    before, after = stations.post_seismic_m(
        terms, np.array([parse_time("1999-01-01"), parse_time("2008-02-15")])
    )
    years = 8.3334  # since the earthquake at 99:289:35204; that of 2010 is still to come
    north_m = -0.0142339 * (1 - np.exp(-years / 0.990478)) + 0.00716256 * np.log(
        1 + years / 0.15278
    )
    assert_allclose([before, after], [[0, 0, 0], [0, north_m, 0]], atol=2e-6)
