"""The accuracy on real data, against orbits that the solver never sees."""

import gzip
import re

import numpy as np
import pytest

import kinorb
from benchmarks.accuracy import cross_applied_maps, solved
from benchmarks.faults import with_faults

pytestmark = pytest.mark.filterwarnings("ignore::kinorb.KinorbWarning")
NOON = "2007-03-21T12:00"


@pytest.mark.parametrize(("arc", "epochs"), [({"end": NOON}, 1440), ({"start": NOON}, 1410)])
def test_the_papers_method_meets_the_papers_figures(real, arc, epochs):
    figures = solved(real["grace-a"], method="paper", **arc)
    assert figures["rms_3d_m"] <= 0.077
    assert figures["lc_rms_m"] <= 0.005
    assert figures["epochs_compared"] >= 0.978 * epochs


def test_refined_on_the_real_day(real):
    figures = solved(real["grace-a"])
    assert figures["rms_3d_m"] <= 0.030
    assert figures["epochs_compared"] >= 0.995 * 2850
    assert figures["max_3d_m"] <= 0.25
    assert 0.4 <= figures["formal_3d_m"] / figures["rms_3d_m"] <= 2


def test_each_half_of_the_day_under_the_others_map(real, tmp_path):
    halves = cross_applied_maps(real["grace-a"], tmp_path)
    assert np.sqrt(np.mean([half["rms_3d_m"] ** 2 for half in halves])) <= 0.0295
    assert sum(half["epochs_compared"] for half in halves) >= 0.995 * 2850


def test_refined_with_15_minute_clocks(real):
    with pytest.warns(kinorb.KinorbWarning, match="900 s apart"):
        figures = solved(real["grace-b"])
    assert figures["rms_3d_m"] <= 0.21
    assert figures["epochs_compared"] >= 0.98 * 1440
    assert 0.4 <= figures["formal_3d_m"] / figures["rms_3d_m"] <= 2


@pytest.mark.parametrize("seed", [1, 2, 9])
def test_slips_and_blunders_cost_at_most_15_per_cent(real, seed, tmp_path):
    text = gzip.decompress(real["grace-a"][0]["obs"].read_bytes()).decode()
    text = text[: text.index("\n 07  3 21 12  0  0.0") + 1]
    (tmp_path / "clean").write_text(text)
    (tmp_path / "faulty").write_text(with_faults(text, seed))
    clean, faulty = (
        solved(real["grace-a"], obs=tmp_path / name, end=NOON) for name in ("clean", "faulty")
    )
    assert faulty["ambiguities"] > clean["ambiguities"] + 25
    assert faulty["rms_3d_m"] <= 1.15 * clean["rms_3d_m"]
    assert faulty["epochs_compared"] >= 0.995 * 1440


def test_the_false_lock_is_left_out_and_the_end_of_the_orbits_is_named(real):
    with pytest.warns(kinorb.KinorbWarning, match="29 epochs are left out: no GPS orbit"):
        result = kinorb.solve_orbit(
            **real["grace-a"][0] | {"start": "2007-03-21T18:00", "end": None}
        )
    residuals = result.residuals.to_pandas().set_index("time_gps")
    assert set(
        residuals[residuals["prn"] == 21].loc["2007-03-21 18:49":"2007-03-21 18:51", "reason"]
    ) == {"unsteady phase"}
    assert set(residuals.loc["2007-03-21 23:45:30":, "reason"]) == {"no GPS orbit"}
    assert str(result.orbit["time_gps"].max()).startswith("2007-03-21T23:45:00")


def test_a_gap_near_the_start_of_the_gps_orbits_shows_in_the_formal_errors(real, tmp_path):
    text = gzip.decompress(real["grace-a"][0]["orbits"].read_bytes()).decode()
    (tmp_path / "sp3").write_text(re.sub(r"\*  2007  3 21  0 (30|45)[^*]*", "", text))
    figures = solved(real["grace-a"], orbits=tmp_path / "sp3", end="2007-03-21T06:00")
    assert figures["epochs_left_out"]["no GPS orbit"] == 89
    assert figures["max_3d_m"] <= 0.25


def test_code_does_not_pull_the_orbit_sideways_under_coarse_clocks(real):
    assert abs(solved(real["grace-a"], clocks=None)["mean_cross_m"]) < 0.04
