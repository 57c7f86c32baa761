"""Simulated GPS data along orbits from Orekit's integrator, with drag, radiation and thrust."""

import warnings

import numpy as np
import pytest

import kinorb
from benchmarks.dynamics import START_NS, Flight, ephemeris, formal_m
from kinorb.formats.cstg import write_cstg
from kinorb.formats.level1b_write import write_level1b
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.time import HOUR_NS, SECOND_NS
from kinorb.pipeline import roles
from kinorb.pipeline.dynamic import fit_reduced_dynamic
from kinorb.pipeline.loading import load
from kinorb.simulate import laser, twins
from tests.support.eccentric import eccentric_flight
from tests.support.orientation import older_table
from tests.support.scene import TWIN


@pytest.fixture(scope="module")
def fly(data, tmp_path_factory):
    """Provide a function that solves a simulated flight kinematically, and then under forces.

    It returns the reduced-dynamic orbit, its position and velocity errors, the kinematic orbit's
    RMS error, and the warnings of the fit under forces.
    """
    gravity = load(roles.GRAVITY, data / "gravity/GGM05S.gfc.gz")

    def flown(name, hours=4, gap=(0, 0), eccentric=None, **more):
        flight = eccentric_flight(gravity, hours, **eccentric) if eccentric else Flight.named(name)
        with warnings.catch_warnings(action="ignore"):
            kinematic = kinorb.solve_orbit(
                **flight.files(tmp_path_factory.mktemp(name), hours, gap), **more
            )
            orbit = fit_reduced_dynamic(kinematic, gravity, name).orbit
        before_m = rms(length(flight.errors(kinematic.orbit)[0][kinematic.orbit["usable"]]))
        said = orbit.metadata["warnings"][len(kinematic.orbit.metadata["warnings"]) :]
        return orbit, *map(length, flight.errors(orbit)), before_m, said

    return flown


@pytest.mark.parametrize(("name", "along_m_s2"), [("low", (1e-6, 6e-6)), ("high", (3e-8, 2e-7))])
def test_the_accelerations_suit_high_drag_and_none(fly, name, along_m_s2):
    orbit, error_m, error_m_s, kinematic_m, said = fly(name)
    assert along_m_s2[0] < orbit.metadata["forces"]["varying_m_s2"][1] < along_m_s2[1]
    assert rms(error_m) < min(0.016, 0.85 * kinematic_m)
    assert 0.5 < rms(error_m) / formal_m(orbit, orbit["usable"]) < 1.5
    assert rms(error_m_s) < 4e-5
    assert orbit["usable"].all()
    assert not said


@pytest.mark.parametrize(
    ("name", "burn_s", "change_m_s"),
    [("nudge", (7210, 7230), [0, 0.002, 0]), ("burn", (6610, 7210), [0, 1.5, 0.5])],
)
def test_a_manoeuvre_is_followed_marked_and_measured(fly, name, burn_s, change_m_s, tmp_path):
    orbit, error_m, _, _, said = fly(name, hours=3)
    marked_s = (ephemeris(orbit).time_ns[orbit["manoeuvre"]] - START_NS) / SECOND_NS
    assert burn_s[0] - 600 < marked_s.min() <= burn_s[0]
    assert burn_s[1] <= marked_s.max() < burn_s[1] + 600
    (found,) = orbit.metadata["forces"]["manoeuvres"]
    assert length(np.subtract(found["change_m_s"], change_m_s)) < 0.1 * length(np.array(change_m_s))
    assert rms(error_m) < 0.015
    assert error_m.max() < 0.06
    assert ["a manoeuvre" in one for one in said] == [True]
    kinorb.export_orbit(orbit, format="sp3", out=tmp_path / "sp3")
    assert (load(roles.REFERENCE, tmp_path / "sp3").manoeuvre == orbit["manoeuvre"]).all()


def test_laser_and_k_band_ranges_take_the_orbit(fly, tmp_path):
    orbit, flight = fly("nudge", hours=2)[0], Flight.named("nudge")
    twin, span_ns = Flight(flight.states[1:]), (START_NS, START_NS + 2 * HOUR_NS)
    files = {
        "normal_points": write_cstg(laser.normal_points(TWIN, flight, span_ns)),
        "stations": laser.stations_file(),
        "eccentricities": laser.stations_file(),
        "ranges": write_level1b(
            "KBR1B", twins.kbr1b([flight, twin], span_ns), name="KBR1B", agency=""
        ),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    paths = {name: tmp_path / name for name in files}
    other = dict(zip(("x_m", "y_m", "z_m"), twin.states[: len(orbit), :3].T, strict=True))
    other = kinorb.Table({"time_gps": orbit["time_gps"], **other})
    with warnings.catch_warnings(action="ignore"):
        kband = kinorb.kband_residuals(orbit, other, ranges=paths.pop("ranges"))
        slr = kinorb.slr_residuals(orbit, satellite="grace-a", **paths)
    for table in (kband, slr):
        assert table.metadata["kind"] == "reduced-dynamic"
        assert table.metadata["summary"]["used"] > 5
        assert table.metadata["summary"]["rms_m"] < 0.04

    with older_table("2007-06-01"), pytest.warns(kinorb.KinorbWarning, match="pole tide.* 8 mm"):
        stale = kinorb.slr_residuals(orbit, satellite="grace-a", **paths)
    assert np.nanmax(np.abs(stale["residual_m"] - slr["residual_m"])) < 0.008
    with older_table("2008-01-29"):
        held = kinorb.slr_residuals(orbit, satellite="grace-a", **paths)
    assert held.metadata["warnings"] == slr.metadata["warnings"]
    assert np.nanmax(np.abs(held["residual_m"] - slr["residual_m"])) < 0.001


def test_a_manoeuvre_in_a_gap_is_marked_and_costs_the_gap_alone(fly):
    orbit, error_m, _, _, _ = fly("burn", hours=3, gap=(100, 130))
    gap = orbit["bridged"]
    assert gap.sum() >= 60
    assert orbit["manoeuvre"][gap].all()
    assert not orbit["usable"][gap].any()
    assert rms(error_m[gap]) < formal_m(orbit, gap)
    assert rms(error_m[~gap]) < 0.02


def test_thrust_in_much_of_a_short_arc_is_followed_and_warned_of(fly):
    _, error_m, _, _, said = fly(
        "burn", hours=2.4, start="2008-02-01T05:30", end="2008-02-01T06:20"
    )
    assert rms(error_m) < 0.04
    assert any("thrust" in one or "manoeuvre" in one for one in said)


def test_a_gap_in_high_drag_has_an_honest_error_on_a_grid_of_any_interval(fly):
    orbit, error_m, _, _, said = fly("low", gap=(100, 130), settings={"interval_s": 60})
    assert set(np.diff(ephemeris(orbit).time_ns)) == {60 * SECOND_NS}
    gap = orbit["bridged"]
    assert 2 * formal_m(orbit, ~gap) < formal_m(orbit, gap) < 0.1
    assert rms(error_m[gap]) < 1.5 * formal_m(orbit, gap)
    assert not said


def test_drag_at_perigee_is_no_manoeuvre_also_where_a_gap_hides_one_perigee(fly):
    orbit, error_m, _, _, said = fly("drag", 3, gap=(142, 162), eccentric={"drag_m_s2": 4e-6})
    forces, gap = orbit.metadata["forces"], orbit["bridged"]
    assert not orbit["manoeuvre"].any()
    assert not said
    assert forces["perigee_m_s2"][1] == pytest.approx(4e-6, rel=0.6)
    assert forces["varying_m_s2"][1] < 2e-7
    assert rms(error_m[~gap]) < 0.012
    assert rms(error_m[gap]) < 1.5 * formal_m(orbit, gap)


def test_burns_on_an_eccentric_orbit_are_found_at_apogee_and_across_perigee(fly):
    burns = [(6200, 20, 0.002), (8900, 600, -0.05)]
    orbit, error_m, _, _, _ = fly("burns", 3.2, eccentric={"burns": burns})
    found = [one["change_m_s"][1] for one in orbit.metadata["forces"]["manoeuvres"]]
    assert found == pytest.approx([0.002, -0.05], rel=0.1)
    assert rms(error_m) < 0.015


def test_gentle_thrust_across_the_only_perigee_is_not_taken_for_drag(fly):
    orbit = fly("thrust", 1.7, eccentric={"burns": [(2750, 600, 0.03)]})[0]
    found = [one["change_m_s"][1] for one in orbit.metadata["forces"]["manoeuvres"]]
    assert sum(found) == pytest.approx(0.03, rel=0.15)
