"""The clean real arcs that come nearest to each test's limit. benchmarks/clean_arcs.py has all."""

import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import kinorb
from benchmarks.clean_arcs import Outcome, clean_day
from kinorb.cli.main import main
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.time import SECOND_NS


@pytest.fixture(scope="module")
def day(data):
    return cache(partial(clean_day, data))


@pytest.mark.parametrize(
    ("name", "method", "minute", "minutes"),
    [
        ("esbc", "paper", 515, 120),  # time tags
        ("esbc", "refined", 330, 120),  # their drift
        ("esbc", "paper", 425, 180),  # a bad satellite, and the phases' scale
        ("esbc", "refined", 290, 30),
        ("grace-b", "refined", 25, 30),
        ("grace-b", "refined", 410, 60),
        ("esbc", "refined", 50, 20),  # biases
    ],
)
def test_a_clean_arc_raises_no_alarm(day, name, method, minute, minutes):
    assert day(name).outcome(method, minute, minutes) == Outcome([])


def test_interpolated_clocks_do_not_pass_for_wrong_time_tags(day):
    assert not day("grace-b").outcome("paper", 191, 45).alarms


@pytest.mark.parametrize(("end", "epochs"), [("00:53", 40), ("01:03", 60)])
def test_a_sound_arc_that_is_too_weak_is_written_and_says_why(real, tmp_path, capsys, end, epochs):
    given = real["grace-b"][0] | {"start": "2010-07-27T00:33", "end": f"2010-07-27T{end}"}
    words = [w for flag, v in given.items() for w in (f"--{flag}", *map(str, np.atleast_1d(v)))]
    assert main(["solve", "--method", "paper", *words, "--out", str(tmp_path)]) == 0
    orbit = kinorb.read_table(tmp_path / "orbit.parquet")
    assert (len(orbit), orbit["usable"].sum()) == (epochs, 0)
    assert "the formal errors are too large" in " ".join(orbit.metadata["warnings"])
    assert f"0 of {epochs}" in capsys.readouterr().out
    with pytest.raises(kinorb.InputError, match="no usable position"):
        kinorb.compare_orbit(tmp_path, real["grace-b"][1])


def add_clock_steps(day, step_s, every_s, *, tags):
    """Return the day with regular clock steps in its codes and, with `tags`, in its time tags."""
    obs = day.observations
    offset_s = step_s * ((obs.time_ns - day.start_ns) // (every_s * SECOND_NS))
    offset_m, late_ns = SPEED_OF_LIGHT_M_S * offset_s, np.rint(offset_s * SECOND_NS).astype(int)
    obs = replace(obs, code1_m=obs.code1_m + offset_m, code2_m=obs.code2_m + offset_m)
    if tags:
        obs = replace(obs, time_ns=obs.time_ns + late_ns)
    return replace(day, observations=obs)


def test_small_steps_of_the_codes_are_warned_of_unless_the_tags_tell_the_clock(day):
    twin = day("grace-a")
    clean_m = twin.solve("refined", 0, 180).positions.position_m
    tagged = add_clock_steps(twin, 1e-6, 1500, tags=True)
    with warnings.catch_warnings(action="error"):
        assert np.abs(tagged.solve("refined", 0, 180).positions.position_m - clean_m).max() < 0.002
    with pytest.warns(kinorb.KinorbWarning, match="step away from the phases, by 9 µs in all"):
        alone = add_clock_steps(twin, 1e-6, 1500, tags=False).solve("refined", 0, 180)
    assert np.abs(alone.positions.position_m - clean_m).max() < 0.002


def test_steps_in_data_of_30_s_leave_the_wide_lanes_whole(day):
    assert (
        add_clock_steps(day("esbc"), 2e-8, 1500, tags=True).outcome("refined", 120, 360).alarms
        == []
    )


def test_the_same_tests_still_find_their_faults_at_the_station(day):
    station = day("esbc")
    obs, clocks = station.observations, station.products.clocks
    late = replace(station, observations=replace(obs, time_ns=obs.time_ns + 500_000))
    assert "time tags are 0." in late.outcome("refined", 120, 180).alarms[0]

    def alarms(error_m):
        wrong = replace(clocks, offset_s=clocks.offset_s + error_m / SPEED_OF_LIGHT_M_S)
        changed = replace(station, products=replace(station.products, clocks=wrong))
        return " ".join(changed.outcome("refined", 90, 120).alarms)

    assert "narrow lanes" in alarms(
        np.random.default_rng(0).uniform(0, GPS.carriers.narrow_lane_m, 300)[clocks.prn]
    )
    assert "G13 does not fit" in alarms(0.05 * np.sin(clocks.time_ns / 2e11) * (clocks.prn == 13))
