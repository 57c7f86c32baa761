from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinorb
from kinorb.formats.cstg import write_cstg
from kinorb.formats.normal_points import BOUNCE, RECEIVE
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import rms, unit
from kinorb.geodesy.time import DAY_NS, HOUR_NS, nanoseconds
from kinorb.models.stations import Network
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.pipeline.orbits import open_orbit
from kinorb.settings import Laser
from kinorb.simulate import laser as simulated
from kinorb.validate.laser import LaserResiduals, laser_residuals, mark_outliers
from kinorb.validate.offsets import orbit_offsets, significant_offsets
from kinorb.validate.ranges import prepare_normal_points
from tests.support import scene
from tests.support.files import read
from tests.support.samples import handling

SPAN = (scene.DAY, scene.DAY + DAY_NS // 2)


@pytest.fixture
def lageos(data):
    def residuals(orbit=None, **changes):
        folder = data / "lageos1-2026-05"
        files = {
            "normal_points": sorted(folder.glob("*.np2")),
            "stations": data / "stations/SLRF2020_POS+VEL_2023.10.02.snx",
            "eccentricities": data / "stations/ecc_xyz.snx",
        }
        return kinorb.slr_residuals(
            orbit or next(folder.glob("*.sp3.gz")), **{"satellite": "lageos1"} | files | changes
        )

    return residuals


@pytest.mark.parametrize("loading", [None, "stations/ilrsStations.blq"])
def test_real_lageos_ranges(lageos, data, loading):
    table = lageos(ocean_loading=loading and data / loading)
    used, core = table["used"], np.isin(table["station"], ["7090", "7839", "7840"])
    assert (len(table), used.sum() >= 600) == (667, True)
    assert rms(table["residual_m"][used]) <= 0.022
    assert rms(table["residual_m"][used & core]) <= 0.018
    assert set(table["reason"][table["station"] == "7817"]) == {
        "station coordinates have a sigma of 5000 m"
    }
    assert ("ocean loading" in table.metadata["not_applied"]) == (loading is None)


def test_the_real_orbit_raised_by_5_cm_is_found_within_5_mm(lageos, data, tmp_path):
    orbit = open_orbit(next(data.glob("lageos1-2026-05/*.sp3.gz"))).ephemeris
    raised = replace(orbit, position_m=orbit.position_m + 0.05 * unit(orbit.position_m))
    (tmp_path / "sp3").write_bytes(write_sp3(raised, frame="ECF", orbit_type="FIT", comments=[]))
    plain, table = lageos(), lageos(tmp_path / "sp3", out=tmp_path)
    offsets = kinorb.read_table(tmp_path / "slr_offsets.parquet")
    assert offsets["radial_m"].tolist() == [table.metadata["offsets"]["radial_m"]]
    assert offsets["radial_m"][0] == pytest.approx(0.05, abs=0.005)
    assert 0.002 < offsets["sigma_radial_m"][0] < 0.01
    assert table["used"].sum() == pytest.approx(plain["used"].sum(), abs=2)
    assert "radial" in table.metadata["significant_offsets"]
    assert "radial" not in plain.metadata["significant_offsets"]


def test_the_orbits_frame_may_be_stated(lageos):
    plain, same, older = lageos(), lageos(frame="IGS20"), lageos(frame="ITRF2000")
    assert [table.metadata["frames"] for table in (plain, same, older)] == [
        ["the stations are not transformed: the orbit's frame, ECF, is not known"],
        ["the stations' SLRF2020 and the orbit's IGS20 share one datum"],
        ["the stations are transformed from SLRF2020 into ITRF2000"],
    ]
    assert_allclose(same["residual_m"], plain["residual_m"])
    assert older.metadata["summary"]["rms_m"] > 1.3 * plain.metadata["summary"]["rms_m"]
    with pytest.raises(kinorb.KinorbError, match="unknown frame 'IGS99'"):
        lageos(frame="IGS99")


def test_the_real_points_as_cstg_give_the_same_residuals(lageos, data, tmp_path):
    """Rounding the epoch to 0.1 µs makes up to 0.2 mm; pressure to 0.1 hPa, 0.4 mm when low."""
    points = load(roles.NORMAL_POINTS, (data / "lageos1-2026-05").glob("*.np2"))
    half_ns = nanoseconds((2 - points.epoch_event) * points.flight_s / 2)
    (tmp_path / "old").write_bytes(write_cstg(replace(points, time_ns=points.time_ns - half_ns)))
    old, new = lageos(normal_points=tmp_path / "old"), lageos()
    assert old["reason"].tolist() == new["reason"].tolist()
    assert_allclose(old["residual_m"], new["residual_m"], atol=6e-4)


def test_the_orbit_of_another_satellite_is_refused(lageos):
    with pytest.warns(kinorb.KinorbWarning, match="no normal point can be used"):
        assert set(lageos(satellite="lageos2")["reason"]) == {"another satellite"}


@pytest.fixture(scope="module")
def points():
    return simulated.normal_points(scene.TWIN, scene.ORBIT, SPAN)


def residuals_of(points, rules=None, hours=12, frame="IGS05", twin=scene.TWIN):
    stations = simulated.stations_file()
    network = Network(
        read("stations", stations),
        read("eccentricities", stations),
        data_handling=rules and read("data_handling", rules),
    )
    orbit = read("reference", scene.level1b("GNV1B", SPAN)).between(0, SPAN[0] + hours * HOUR_NS)
    attitude = read("attitude", scene.level1b("SCA1B", SPAN))
    return laser_residuals(
        prepare_normal_points(points, network, scene.TWIN, Laser()),
        orbit,
        twin,
        attitude,
        Laser(),
        frame,
    )


def test_simulated_ranges_to_the_reflector_leave_their_noise(points):
    residuals = mark_outliers(residuals_of(points), Laser())
    assert 0.003 < rms(residuals.residual_m[residuals.reason == ""]) < 0.007
    assert set(residuals.reason[residuals.elevation_deg < 10]) == {"low elevation"}


def test_the_stations_are_turned_into_the_orbits_frame():
    points = simulated.normal_points(scene.TWIN, scene.ORBIT, SPAN, "ITRF97")
    for frame, low_m, high_m in (("ITR97", 0.003, 0.007), ("", 0.02, 0.06)):
        residuals = mark_outliers(residuals_of(points, frame=frame), Laser())
        assert low_m < rms(residuals.residual_m[residuals.reason == ""]) < high_m


def test_a_reflector_11_cm_too_low_shows_as_an_orbit_too_low(points):
    wrong = replace(scene.TWIN, reflector_m=tuple(np.add(scene.TWIN.reflector_m, [0, 0, 0.11])))
    right, low = (
        orbit_offsets(mark_outliers(residuals_of(points, twin=twin), Laser()), Laser())
        for twin in (scene.TWIN, wrong)
    )
    assert_allclose(low.offset_m - right.offset_m, [-0.11, 0, 0], atol=0.003)
    assert [significant_offsets(one.figures()) for one in (right, low)] == [[], ["radial"]]


def test_the_three_epoch_events_agree(points):
    expected_m = residuals_of(points).residual_m
    for event, share, tolerance_m in ((RECEIVE, 1, 2e-5), (BOUNCE, 0.5, 1e-4)):
        moved = replace(
            points,
            time_ns=points.time_ns + nanoseconds(share * points.flight_s),
            epoch_event=np.full(len(points), event),
        )
        assert_allclose(residuals_of(moved).residual_m, expected_m, atol=tolerance_m)


def test_corrections_already_applied_are_not_applied_again(points):
    plain, yes = residuals_of(points), np.ones(len(points), dtype=bool)
    delay_m = residuals_of(replace(points, troposphere_applied=yes)).residual_m - plain.residual_m
    assert_allclose(
        (delay_m * np.sin(np.radians(plain.elevation_deg)))[plain.reason == ""], 2.15, atol=0.55
    )
    lever_m = (
        residuals_of(replace(points, centre_of_mass_applied=yes)).residual_m - plain.residual_m
    )
    assert 0.3 < rms(lever_m) < np.abs(lever_m).max() < 0.77


def test_the_data_handling_file(points):
    first, second, third = sorted(set(points.station))[:3]
    always = "A 00:000:00000 00:000:00000"
    rules = handling(
        (first, "--", "501", always, "R", "25.0", "", "mm"),
        (first, "51", "501", always, "R", "900.0", "", "mm"),  # for LAGEOS
        (first, "--", "801", always, "R", "900.0", "", "mm"),  # for another colour
        (first, "--", "501", "A 05:001:00000 06:001:00000", "R", "900.0", "", "mm"),
        (second, "--", "501", always, "X", "", "", ""),
        (third, "--", "501", always, "T", "0.010", "0.0", "ms"),
    )
    late = replace(points, time_ns=points.time_ns + 10_000 * (points.station == third))
    plain, handled = residuals_of(points), residuals_of(late, rules)
    assert set(handled.reason[points.station == second]) == {"deleted by the data handling file"}
    change_m = (handled.residual_m - plain.residual_m)[points.station != second]
    assert_allclose(
        change_m, -0.025 * (points.station == first)[points.station != second], atol=1e-5
    )


def test_what_cannot_be_computed_is_a_reason(points):
    station = points.station.copy()
    station[0], pressure_pa = (
        "1234",
        np.where(np.arange(len(points)) == 1, np.nan, points.pressure_pa),
    )
    residuals = residuals_of(replace(points, station=station, pressure_pa=pressure_pa), hours=6)
    assert residuals.reason[:2].tolist() == ["unknown station", "no weather data"]
    assert set(residuals.reason[2:][points.time_ns[2:] > SPAN[0] + 6 * HOUR_NS]) == {
        "outside the orbit"
    }
    assert len(mark_outliers(residuals_of(points.between(0, 0)), Laser())) == 0
    assert set(residuals_of(points, hours=-1).reason) == {"outside the orbit"}


def test_the_editing_rule():
    values_m = np.random.default_rng(0).normal(0, 0.02, (10, 20))
    values_m[3] += 0.3
    values_m[5, 7] -= 0.2
    time_ns = (np.arange(10)[:, None] * HOUR_NS + np.arange(20) * 5 * 10**9).ravel()
    columns = {
        name: np.zeros((200, *column.shape[1:]), column.dtype)
        for name, column in LaserResiduals.empty().columns().items()
    }
    residuals = LaserResiduals(**columns | {"time_ns": time_ns, "residual_m": values_m.ravel()})
    reason = mark_outliers(residuals, Laser()).reason.reshape(10, 20)
    assert (set(reason[3]), reason[5, 7], np.sum(reason != "")) == (
        {"outlying pass"},
        "outlying point",
        21,
    )
