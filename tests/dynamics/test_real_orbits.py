import re
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest

import kinorb
from benchmarks.dynamics import (
    dynamic,
    ephemeris,
    errors_m,
    formal_m,
    gravity_file,
    velocity_error_m_s,
    with_wrong_antenna,
    without_epochs,
)
from benchmarks.integers import Station
from kinorb.cli.main import main
from kinorb.dynamics.fit import fit_orbit
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import into_frame, out_of_frame, rms
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.frames import earth_axes, sun_m
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.models.combinations import ionosphere_free
from kinorb.models.gps_yaw import nominal_yaw_axes
from kinorb.models.transmitters import select_transmitters
from kinorb.pipeline import roles
from kinorb.pipeline.dynamic import FILES, fit_reduced_dynamic, fit_stored_arc, usable_phases
from kinorb.pipeline.loading import load
from kinorb.pipeline.summary_text import solution_summary
from tests.support.orientation import older_table

pytestmark = pytest.mark.filterwarnings("ignore::kinorb.KinorbWarning")
HOURS = {"start": "2007-03-21T03:00", "end": "2007-03-21T06:00"}


def force_warnings(orbit):
    """Return the orbit's warnings that come from the fit under forces."""
    return [text for text in orbit.metadata["warnings"] if "forces" in text or "drag" in text]


def orbits_of_the_antennas(arguments, folder):
    """Write an SP3 file whose orbits refer to the GPS antennas, and return its path."""
    orbits, _ = select_transmitters(load(roles.ORBITS, arguments["orbits"]))
    offset_m = np.zeros((len(orbits), 3))
    for one in load(roles.ANTEX, arguments["antex"]).antennas:
        if one.valid_ns[0] <= orbits.time_ns[0] <= one.valid_ns[1]:
            offset_m[orbits.satellite == one.serial] = ionosphere_free(GPS.carriers, *one.offset_m)
    sun = into_frame(earth_axes(orbits.time_ns), sun_m(orbits.time_ns))
    offset_m = out_of_frame(nominal_yaw_axes(orbits.position_m, sun), offset_m)
    moved = replace(orbits, position_m=orbits.position_m + offset_m)
    moved = moved.take(np.argsort(moved.time_ns, kind="stable"))
    (folder / "moved").write_bytes(write_sp3(moved, frame="IGS05", orbit_type="FIT", comments=[]))
    return folder / "moved"


@pytest.fixture(scope="module")
def day(real, tmp_path_factory):
    """Provide the folder of the real day's reduced-dynamic orbit, solved with a gap of 30 min."""
    folder, (arguments, _) = tmp_path_factory.mktemp("day"), real["grace-a"]
    with warnings.catch_warnings(action="ignore"):
        dynamic(arguments, obs=without_epochs(arguments["obs"], folder, 360, 30), out=folder)
    return folder


def test_the_real_day_and_its_gap(day, real):
    orbit = kinorb.read_table(day / "orbit.parquet")
    error_m, gap, figures = errors_m(orbit, real["grace-a"][1]), orbit["bridged"], orbit.metadata
    assert set(np.diff(ephemeris(orbit).time_ns)) == {30 * SECOND_NS}
    assert (len(orbit), orbit["usable"].sum(), gap.sum()) == (2850, 2850, 60)
    assert rms(error_m) < 0.027
    assert rms(error_m[gap]) < 0.06
    assert formal_m(orbit, gap) > 1.2 * formal_m(orbit, ~gap)
    assert 0.5 < rms(error_m[gap]) / np.hypot(formal_m(orbit, gap), 0.01 * 3**0.5) < 1.5
    assert np.isnan(orbit["clock_m"][gap]).all()
    assert not force_warnings(orbit)
    assert figures["summary"]["check_3d_m"] == pytest.approx(0.013, abs=0.003)
    assert figures["summary"]["check_noise_m"] == pytest.approx(0.006, abs=0.0006)  # as JPL shows
    assert abs(figures["summary"]["height_offset_m"]) < 0.012


@pytest.mark.parametrize(("satellite", "limit_m"), [("grace-a", 0.05), ("grace-b", 0.058)])
def test_with_clocks_of_15_min(real, satellite, limit_m):
    arguments, reference = real[satellite]
    orbit = dynamic(arguments, clocks=None).orbit
    assert orbit["usable"].sum() == orbit.metadata["summary"]["epochs_expected"]
    assert rms(errors_m(orbit, reference)) < limit_m
    assert not force_warnings(orbit)
    assert satellite == "grace-a" or velocity_error_m_s(orbit, reference) < 6e-5


@pytest.mark.parametrize(("error_m", "word"), [(0.05, "high"), (-0.05, "low")])
def test_a_wrong_antenna_offset_is_found(real, tmp_path, error_m, word):
    wrong = with_wrong_antenna(tmp_path, "grace-a", error_m)
    with pytest.warns(kinorb.KinorbWarning, match=f"radial offset that forces cannot .* {word}"):
        orbit = dynamic(real["grace-a"][0], satellite_data=wrong, end="2007-03-21T12:00").orbit
    assert orbit.metadata["summary"]["height_offset_m"] == pytest.approx(error_m, abs=0.02)
    assert "Z offset of the receiver's antenna" in force_warnings(orbit)[0]


@pytest.mark.parametrize(
    ("satellite", "hours"),
    [("grace-a", {"start": "2007-03-21T05:40", "end": "2007-03-21T08:40"}), ("grace-b", {})],
)
def test_gps_orbits_that_refer_to_the_antenna_are_found(real, tmp_path, satellite, hours):
    arguments, gravity = real[satellite][0], gravity_file().with_name("EGM2008_120.gfc.gz")
    moved = orbits_of_the_antennas(arguments, tmp_path)
    orbit = dynamic(arguments, orbits=moved, gravity=gravity, **hours).orbit
    assert orbit.metadata["summary"]["height_offset_m"] == pytest.approx(-0.07, abs=0.025)
    assert "a radial offset that forces cannot explain" in force_warnings(orbit)[0]
    assert "GNSS orbits that refer to the antenna" in force_warnings(orbit)[0]


@pytest.mark.parametrize(("interval_s", "step_s"), [(45, 45), (25, 25), (2, 10)])
def test_epochs_that_lie_off_the_grid_or_are_fewer(real, interval_s, step_s):
    arguments, reference = real["grace-a"]
    hours = {"start": "2007-03-21T03:00", "end": "2007-03-21T05:00"}
    orbit = dynamic(arguments, settings={"interval_s": interval_s}, **hours).orbit
    assert set(np.diff(ephemeris(orbit).time_ns)) == {step_s * SECOND_NS}
    assert rms(errors_m(orbit, reference)) < 0.06  # two hours alone give 5 cm at 30 s
    assert orbit.metadata["summary"]["check_3d_m"] < 0.08
    assert not orbit["bridged"].any()
    assert not force_warnings(orbit)


def test_every_file_says_its_kind_and_sp3_has_the_velocities(day, real, capsys):
    orbit = kinorb.read_table(day / "orbit.parquet")
    kinds = {path.stem: kinorb.read_table(path).metadata["kind"] for path in day.glob("*.parquet")}
    assert kinds.items() >= {"check": "reduced-dynamic", "residuals": "kinematic"}.items()
    assert kinorb.compare_orbit(day, real["grace-a"][1]).metadata["kind"] == "reduced-dynamic"
    for format in ("sp3", "kin"):
        kinorb.export_orbit(day, format=format, out=day / f"exported.{format}")
    for name in ("orbit.sp3", "exported.sp3", "exported.kin"):
        text = (day / name).read_text()
        assert "Reduced-dynamic orbit" in text
        assert "inematic" not in text
    assert text.count(" S ") == orbit["bridged"].sum()
    for name in ("orbit.sp3", "exported.sp3"):
        assert main(["compare", str(day / name), "--reference", str(day), "--out", str(day)]) == 0
        assert re.search("kind of orbit +reduced-dynamic", capsys.readouterr().out)
        written = load(roles.REFERENCE, day / name)
        assert np.abs(written.velocity_m_s - ephemeris(orbit).velocity_m_s).max() < 1e-7


def test_what_is_missing_from_a_reduced_dynamic_orbit_is_refused(day):
    with pytest.raises(kinorb.InputError, match=r"reduced-dynamic orbit has a covariance for each"):
        kinorb.orbit_covariance(day)
    with pytest.raises(kinorb.InputError, match="no white part"):
        kinorb.export_orbit(day, format="sp3", out=day / "noise", covariance="noise")


def test_a_stored_arc_gives_the_same_orbit_or_the_same_files_with_a_reason(real, tmp_path):
    arguments, gravity = real["grace-a"][0] | HOURS, load(roles.GRAVITY, gravity_file())
    kinorb.solve_orbit(**arguments, out=tmp_path)
    stored, direct = fit_stored_arc(tmp_path, gravity, made_with="x"), dynamic(arguments)
    assert np.array_equal(stored.orbit["x_m"], direct.orbit["x_m"])
    assert stored.orbit.metadata["made_with"] == "x"
    assert {path.name for path in stored.files(tmp_path)} == set(FILES)
    for field, status, reason in [
        (None, "no data", "no gravity field"),
        (replace(gravity, degree=20), "failed", "too coarse"),
    ]:
        result = fit_stored_arc(tmp_path, field)
        assert (len(result.orbit), result.orbit.metadata["status"]) == (0, status)
        assert reason in result.orbit.metadata["reason"]
        assert list(result.orbit.columns) == list(stored.orbit.columns)
        assert {path.name for path in result.files(tmp_path)} == set(FILES)


def test_an_old_table_of_earth_orientation_is_named_and_the_antenna_is_not_blamed(real):
    arguments, reference = real["grace-a"]
    gravity = load(roles.GRAVITY, gravity_file())
    with older_table("2006-09-22"):
        kinematic = kinorb.solve_orbit(**arguments | HOURS)
    assert "Earth orientation" not in str(kinematic.orbit.metadata["warnings"])
    assert kinematic.orbit.metadata["earth_orientation"].endswith("measured to 2006-09-22")
    clean = fit_reduced_dynamic(kinematic, gravity, "arc").orbit

    for measured, predicted, is_harmless in [
        ("2007-03-20", None, True),
        ("2007-03-07", "2008-03-07", True),
        ("2007-03-10", None, False),
        ("2006-09-22", None, False),
        ("2006-09-22", "2007-09-22", False),
    ]:
        with older_table(measured, predicted):
            orbit = fit_reduced_dynamic(kinematic, gravity, "arc").orbit
        summary, said = orbit.metadata["summary"], force_warnings(orbit)
        moved_m = summary["height_offset_m"] - clean.metadata["summary"]["height_offset_m"]
        assert abs(moved_m) < 2 * summary["height_offset_sigma_m"]
        worse = rms(errors_m(orbit, reference)) / rms(errors_m(clean, reference))
        assert worse < (1.02 if is_harmless else 1.3)
        assert f"measured to {measured}" in orbit.metadata["earth_orientation"]
        assert ("not judged" in solution_summary(orbit)) != is_harmless
        if is_harmless:
            assert abs(moved_m) < 0.005
            assert not said
        else:
            (warning,) = said
            assert "height offset is skipped" in warning
            assert "--upgrade astropy-iers-data" in warning
            assert summary["height_offset_limit_m"] is None


def test_a_station_at_rest_obeys_no_orbit(data, tmp_path):
    station = Station(data, tmp_path)
    arguments = {"satellite": "esbc", "satellite_data": station.satellite}
    patterns = {"obs": "ESBC*", "orbits": "*SP3*", "antex": "*atx*"}
    arguments |= {role: sorted(station.files.glob(one)) for role, one in patterns.items()}
    more = {"clocks": station.clocks, "settings": {"min_height_m": -1e4}, "out": tmp_path / "out"}
    with pytest.raises(kinorb.InputError, match=r"ESBC.* obey no orbit.* a receiver at rest"):
        dynamic(arguments | more, start="2020-06-25T03:00", end="2020-06-25T04:00")
    assert not (tmp_path / "out").exists()


def test_an_orbit_without_the_flattening_is_refused_and_so_are_too_few_epochs(scene, data):
    method = {"method": "reduced-dynamic", "gravity": gravity_file()}
    with pytest.raises(kinorb.InputError, match=r"obey no orbit.* no satellite in the Earth's"):
        scene.solve(**method)
    with pytest.raises(kinorb.InputError, match="too few for a fit under forces"):
        scene.solve(**method, end="2008-02-01T04:04")


def test_a_gap_of_days_is_refused_by_its_times(real):
    phases = usable_phases(kinorb.solve_orbit(**real["grace-a"][0] | {"end": "2007-03-21T01:00"}))
    later = replace(phases, time_ns=phases.time_ns + 2 * DAY_NS, track=phases.track + 1000)
    with pytest.raises(kinorb.KinorbError, match="gap from 2007-03-21T00:59:30 to 2007-03-23"):
        fit_orbit(phases.join([phases, later]), load(roles.GRAVITY, gravity_file()), 30 * SECOND_NS)


def test_the_method_and_the_field_go_together(scene):
    with pytest.raises(kinorb.KinorbError, match="reduced-dynamic needs --gravity"):
        scene.solve(method="reduced-dynamic")
    with pytest.raises(kinorb.KinorbError, match="refined is kinematic, and takes no gravity"):
        scene.solve(gravity="any.gfc")


def test_the_command_prints_the_check(real, tmp_path, capsys):
    given = real["grace-a"][0] | HOURS | {"gravity": gravity_file(), "out": tmp_path}
    words = [f"--{flag}={value}" for flag, value in given.items()]
    assert main(["solve", "--method", "reduced-dynamic", *words]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("reduced-dynamic", "kinematic minus", "height offset"))


def test_a_kinematic_solution_loads_no_forces(scene):
    files = {role: str(path) for role, path in scene.files().items()}
    script = f"import sys, kinorb; kinorb.solve_orbit(satellite='grace-a', **{files})"
    loaded = subprocess.check_output([sys.executable, "-c", f"{script}; print(*sys.modules)"])
    assert b"kinorb.solve.orbit" in loaded
    assert b"dynamic" not in loaded
    assert b"scipy" not in loaded
