"""Each check passes on sound figures, and each fault fails its own check with its own cause."""

import numpy as np
import pytest

from kinorb.report.checks import run_checks
from kinorb.report.findings import FAILED, NOT_MADE, PASSED
from kinorb.settings import Laser
from tests.support.months import METHODS, Month

UP, NONE = np.array([0.11, 0, 0]), np.zeros(3)
ONE_ARC = ("refined", "grace-b", 1)
UNSOLVED = {"status": "no data", "reason": "no observations", "attitude_misfit_deg": None}
FILE = {"file": "f", "name": "igs14645.sp3", "lacking": "not found", "needed": True}


def month_checks(folder, **changes):
    """Return the checks of a changed month by name, except the jumps, which it cannot measure."""
    return Month(**changes).tables(folder)["checks"].to_pandas().set_index("check").drop("joints")


def offsets(paper=NONE, refined=NONE, **control):
    """Return the change to a month that gives each method's orbit an offset in SLR."""
    return {"offsets_m": {"paper": paper, "refined": refined, **control}}


def test_sound_results_pass_every_check_though_optional_files_are_missing(tmp_path):
    made = month_checks(tmp_path, downloads=[FILE | {"needed": False, "unreachable": True}])
    assert list(made["status"]) == [PASSED] * 9
    assert "1 optional file is missing" in made["figure"]["lacking data"]


@pytest.mark.parametrize(
    ("changes", "check", "figure", "cause"),
    [
        (offsets(UP, UP, reference=UP), "laser offsets", "cm radial", "the laser model"),
        (
            offsets(refined=UP[::-1], reference=NONE),
            "laser offsets",
            "cross-track",
            "the orbit, such as the antenna's offset, because",
        ),
        (offsets(reference=UP), "laser offsets", "radial", "the reference orbit, which alone"),
        (
            offsets(UP, UP),
            "laser offsets",
            "radial",
            "the orbit, such as the antenna's offset, or the laser",
        ),
        (
            {"compared": {"refined": {"mean_along_m": -0.04}}},
            "mean differences",
            "-4.0 cm along",
            "time tags",
        ),
        (
            {"compared": {"paper": {"rms_3d_m": 0.41}}},
            "RMS differences",
            "41.0 cm",
            "orbits, clocks",
        ),
        (
            {"orbit": {ONE_ARC: {"attitude_fault": "inverted"}}},
            "attitude",
            "1 of 4 solutions of GRACE-B",
            "inverted",
        ),
        (
            {"orbit": {ONE_ARC: {"attitude_misfit_deg": 179.0}}},
            "attitude",
            "179.0°",
            "quaternions of",
        ),
        (
            {"summary": {"refined": {"lc_rms_m": 0.02}}},
            "phase residuals",
            "20.0 mm",
            "orbits, clocks",
        ),
        ({"laser_noise_m": {"paper": 0.12}}, "laser residuals", "paper", "the orbit, because"),
        (
            {"laser_noise_m": dict.fromkeys((*METHODS, "reference"), 0.12)},
            "laser residuals",
            "of 240 points",
            "the laser model",
        ),
        (
            offsets(paper=100 * UP, reference=NONE),
            "laser residuals",
            "240 of 240 points are outliers",
            "normal points of",
        ),
        (
            {"kband_m": {"paper": 0.2, "refined": 0.01, "reference": 0.01}},
            "K-band residuals",
            "28.3 cm",
            "the orbit of one twin",
        ),
        (
            {"kband_m": dict.fromkeys((*METHODS, "reference"), 0.2)},
            "K-band residuals",
            "75.0%",
            "the K-band ranges",
        ),
        (
            {"orbit": {ONE_ARC: {"warnings": ["G05 is bad"]}}},
            "solver warnings",
            "1 of 8",
            "G05 is bad",
        ),
        ({"orbit": {ONE_ARC: UNSOLVED}}, "lacking data", "1 of 8", "no observations"),
        ({"summary": {"paper": {"epochs_usable": 30}}}, "lacking data", "75.0%", "gaps"),
        ({"downloads": [FILE]}, "lacking data", "igs14645.sp3", "the archives do not have"),
        ({"downloads": [FILE | {"unreachable": True}]}, "lacking data", "igs14645.sp3", "a host"),
    ],
)
def test_a_fault_fails_its_check_alone_with_its_cause(tmp_path, changes, check, figure, cause):
    made = month_checks(tmp_path, **changes)
    assert list(made.index[made["status"] == FAILED]) == [check]
    assert figure in made["figure"][check]
    assert made["cause"][check].startswith(cause)


def test_the_papers_method_may_lie_further_from_the_reference(tmp_path):
    made = month_checks(tmp_path, compared={"paper": {"mean_cross_m": -0.04}})
    assert made["status"]["mean differences"] == PASSED


def test_a_mean_within_a_large_scatter_is_not_blamed_on_the_antenna(tmp_path):
    made = month_checks(tmp_path, compared={"refined": {"mean_cross_m": -0.07, "rms_3d_m": 0.18}})
    assert made["cause"]["mean differences"].startswith("the scatter")


def test_a_check_that_cannot_be_made_says_why(tmp_path):
    nominal = dict.fromkeys(METHODS, UNSOLVED | {"status": "ok", "reason": ""})
    made = month_checks(tmp_path, offsets_m={}, kband_m={}, orbit=nominal)
    assert made["cause"][made["status"] != PASSED].to_dict() == {
        "laser offsets": "the configuration has no laser ranging",
        "attitude": "there are no quaternions, so the nominal attitude was used",
        "laser residuals": "the configuration has no laser ranging",
        "K-band residuals": "the campaign has no twins with K-band ranges",
    }
    assert set(made["status"]) == {PASSED, NOT_MADE}
    few = month_checks(tmp_path, passes=4).loc["laser offsets"]
    assert (few["status"], "too few passes" in few["cause"]) == (NOT_MADE, True)


def test_a_check_that_is_made_for_a_part_is_not_passed(tmp_path):
    made = month_checks(tmp_path, kband_m={"paper": 0.03}).loc["K-band residuals"]
    assert made["status"] == NOT_MADE
    assert "the rest passes: 4.2 cm" in made["figure"]


def test_without_a_solved_arc_nothing_passes(tmp_path):
    made = month_checks(tmp_path, orbit=dict.fromkeys(METHODS, UNSOLVED), offsets_m={}, kband_m={})
    assert list(made["status"]) == [NOT_MADE] * 8 + [FAILED]


@pytest.mark.parametrize(
    ("sizes_m", "status", "figure"),
    [
        (
            [0.01, 0.02],
            PASSED,
            "1.6 cm RMS (2 boundaries); the worst is 2.0 cm at 2008-02-01 12:00",
        ),
        (
            [0.13, 0.01],
            FAILED,
            "13.0 cm at 2008-02-01 00:00 (GRACE-A, method refined; limit 12 cm)",
        ),
        ([np.nan] * 2, NOT_MADE, "not measured"),
    ],
)
def test_a_jump_at_an_arc_boundary_fails_beyond_three_sigmas(tmp_path, sizes_m, status, figure):
    tables = Month(methods=("refined",)).tables(tmp_path)
    jump_m = np.array([*sizes_m, *np.array(sizes_m) / 2])
    tables["arcs"].columns.update(
        joint_m=jump_m,
        joint_sigma_m=np.full(4, 0.04),
        joint_from=np.where(np.isnan(jump_m), "", "overlap"),
    )
    made = run_checks(tables, tables["arcs"].metadata, Laser(), []).set_index("check").loc["joints"]
    assert (made["status"], figure in made["figure"]) == (status, True)
