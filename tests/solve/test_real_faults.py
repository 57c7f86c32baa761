"""The real days, changed at run time."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import kinorb
from benchmarks.faults import relevelled, with_channels, with_slips
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.models.transmitters import Products
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import method_named
from kinorb.solve.linearise import Receiver
from kinorb.validate.orbits import orbit_at

pytestmark = pytest.mark.filterwarnings("error")
DAY, TWIN = parse_time("2007-03-21"), satellite_named("grace-a")


@pytest.fixture(scope="module")
def obs(real):
    return load(roles.OBSERVATIONS, real["grace-a"][0]["obs"])


@pytest.fixture(scope="module")
def solve(real):
    """Provide a function that solves the real day between two hours.

    It returns the solution, and its usable epochs' distances from the reference orbit.
    """
    files, reference = real["grace-a"][0], load(roles.REFERENCE, real["grace-a"][1])
    products = Products(*(load(roles.ROLES[n], files[n]) for n in ("orbits", "clocks", "antex")))

    def solved(obs, method, hours, **settings):
        chosen, span = method_named(method, settings), [DAY + round(h * HOUR_NS) for h in hours]
        tracks = screen_span(obs, TWIN, chosen.screening, span)
        solution = solve_tracks(tracks, products, Receiver(TWIN), chosen, span)
        usable = solution.positions.take(solution.positions.usable)
        return solution, length(usable.position_m - orbit_at(reference, usable.time_ns)[0])

    return solved


@pytest.mark.parametrize("minute", [180, 391, 615, 840, 1230])
def test_the_papers_method_loses_no_epoch_at_a_file_boundary(obs, solve, minute):
    hours = minute / 60 - 3, minute / 60 + 3
    _, whole_m = solve(obs, "paper", hours)
    _, split_m = solve(relevelled(obs, DAY + minute * MINUTE_NS), "paper", hours)
    assert len(split_m) >= len(whole_m)
    assert rms(split_m) < 0.09


@pytest.mark.parametrize("seed", [6, 9, 15])
def test_with_seven_channels_no_slip_leaves_a_usable_epoch_metres_off(obs, solve, seed):
    morning = with_channels(obs.between(DAY, DAY + 12 * HOUR_NS), 7)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "G.. does not fit")  # a pass with an unseen slip
        solution, difference_m = solve(with_slips(morning, seed), "paper", (0, 12))
    assert difference_m.max() < 0.6
    assert len(difference_m) > 900
    assert solution.positions.unusable()["a slip could hide"]


def test_positions_at_the_datas_own_ten_seconds(obs, solve):
    solution, difference_m = solve(obs, "refined", (0, 23.75), interval_s=10)
    assert rms(difference_m) <= 0.0315
    assert len(difference_m) >= 0.998 * 8550
    assert len(np.unique(solution.residuals.ambiguity)) <= 520


@pytest.mark.parametrize(
    ("late_ns", "words"),
    [(100_000, "at times the time tags"), (300_000, "at times the time tags"), (10**9, "T05:00")],
)
def test_one_hour_with_late_time_tags_is_not_usable_but_the_rest_is(obs, solve, late_ns, words):
    late = (obs.time_ns // HOUR_NS == DAY // HOUR_NS + 5) * late_ns
    with pytest.warns(kinorb.KinorbWarning, match=words):
        _, difference_m = solve(replace(obs, time_ns=obs.time_ns + late), "refined", (0, 12))
    assert len(difference_m) > 1100
    assert difference_m.max() < 0.25


def test_an_antex_from_before_prns_were_reused_is_warned_of(real):
    files = real["grace-b"][0] | {"end": "2010-07-27T03:00"}
    with pytest.warns(kinorb.KinorbWarning) as right:
        kinorb.solve_orbit(**files)
    with pytest.warns(kinorb.KinorbWarning) as wrong:
        kinorb.solve_orbit(**files | {"antex": real["grace-a"][0]["antex"]})
    assert ["900 s apart" in str(one.message) for one in right] == [True]
    assert any("IGS05_1402, older than IGS05_1585" in str(one.message) for one in wrong)


@pytest.mark.parametrize(
    ("hours", "late_ns"), [((9, 9.5), -100_000), ((7, 7.5), -100_000), ((3, 4), 30_000)]
)
def test_wrong_time_tags_show_in_a_short_arc(obs, solve, hours, late_ns):
    with pytest.raises(kinorb.KinorbError, match="the time tags are"):
        solve(replace(obs, time_ns=obs.time_ns + late_ns), "refined", hours)


def test_time_tags_that_drift_through_zero_are_found(obs, solve):
    late_ns = (obs.time_ns - (DAY + 270 * MINUTE_NS)) // 10**8  # 0.05 ms at either end
    with pytest.raises(kinorb.KinorbError, match="at times the time tags"):
        solve(replace(obs, time_ns=obs.time_ns + late_ns), "refined", (3, 6))
