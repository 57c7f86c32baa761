"""Campaigns of several months, each of which is one job."""

import shutil

import pytest

from kinorb.campaign.config import validated
from kinorb.campaign.jobs.nested import RunMonth
from kinorb.campaign.layout import Layout
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.project import Project, jobs

pytestmark = pytest.mark.xdist_group("months")


def written(project, pattern):
    return {path: path.stat().st_mtime_ns for path in project.results.glob(pattern)}


def test_adding_a_month_leaves_the_one_before_as_it_is(tmp_path, server):
    span = {"start": "2008-01-31T06:00", "end": "2008-02-01T12:00", "arc_hours": 6}
    project = Project(
        tmp_path / "p", **span, satellites=["grace-a"], methods=["refined"], hosts={"*": server.url}
    )
    project.kinorb("simulate", "--out", server.folder)
    project.config["end"] = "2008-02-01"
    project.tables()
    january = written(project, "refined/*/*/2008-01*") | written(project, "refined/*/2008-01*/*")
    shutil.rmtree(project.results / "work")

    project.config["end"] = span["end"]
    output = project.snakemake()
    assert [project.jobs[rule] for rule in ("run_month", "solve", "estimate_antenna_map")] == [
        2,
        2,
        1,
    ]
    assert len(january) == 3 * 5 + 2
    assert january.items() <= written(project, "refined/**/*").items()
    assert project.frame("monthly")[["month", "arcs_solved"]].to_numpy().tolist() == [
        ["2008-01", 3],
        ["2008-02", 2],
    ]
    page = (project.results / "report.html").read_text()
    for month in ("2008-01", "2008-02"):
        assert f"months/{month}/report.html" in page
        assert (project.results / f"months/{month}/report.html").is_file()
    assert (
        len(load(roles.ANTENNA_MAP, project.results / "refined/grace-a/antenna_map.atx").antennas)
        == 2
    )
    assert len(output.splitlines()) < 60
    assert "Nothing to be done" in project.snakemake()

    (project.results / "refined/grace-a/2008-02-01T06/orbit.parquet").unlink()
    project.tables()
    assert (project.jobs["run_month"], project.jobs["solve"]) == (1, 1)
    project.tables("--forcerun", "compare")
    assert (project.jobs["compare"], project.jobs["solve"]) == (5, 0)
    shutil.rmtree(project.folder / ".snakemake")
    project.config["settings"] = {"slr": {"outlier_sigmas": 3}}
    assert project.planned()["run_month"] == 2


def test_an_arc_across_the_end_of_a_month_keeps_its_laser_points(tmp_path):
    span = {"start": "2008-01-31T21:00", "end": "2008-02-01T12:00", "arc_hours": 9}
    project = Project(tmp_path, **span, satellites=["grace-a"], methods=["paper"], simulate=True)
    project.tables()
    monthly, arcs = project.frame("monthly"), project.frame("arcs")
    assert monthly["slr_points"].tolist() == arcs["slr_points"].tolist()
    assert monthly["slr_points"].sum() == len(project.frame("slr_residuals")) > 100
    day = (project.results / "paper/grace-a/daily/2008-02-01.sp3").read_text()
    assert day.count("\n*  2008  2  1") == 12 * 120  # from an arc of each month


def test_ten_years_are_planned_by_month(tmp_path):
    planned = jobs(Project(tmp_path, start="2007-01-01", end="2017-01-01").snakemake("--dry-run"))
    assert (planned["download"], planned["run_month"], planned["solve"]) == (120, 120, 0)


@pytest.mark.parametrize(
    "change",
    [
        {"end": "2008-03-01T06:00"},  # 1 March is then February's alone
        {"start": "2008-01-31T20:00"},
        {"arc_hours": 8},
        {"series": "code-final"},
        {"methods": ["refined"]},
        {"satellites": ["grace-a"]},
        {"satellite_data": {"grace-a": {"pitch_deg": 1}}},
        {"settings": {"paper": {"wind_up": True}}},
        {"settings": {"slr": {"outlier_sigmas": 3}}},
        {"settings": {"kband": {"range_step_m": 1}}},
        {"sources": {"clocks": {"mirrors": []}}},
        {"antenna_map_arcs": 3},
        {"export": ["kin"]},
        {"slr": False},
        {"kband": False},
    ],
    ids=str,
)
def test_what_changes_one_of_a_months_jobs_changes_the_month(change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base = {"campaign": "c", "satellites": ["grace-a", "grace-b"], "start": "2008-01-31T18:00"}

    def seen(changes):
        layout = Layout(validated(base | {"end": "2008-03-01T18:00"} | changes))
        return RunMonth(layout, "2008-02").settings(), [
            one.path for one in layout.downloads_of("2008-02")
        ]

    assert seen(change) != seen({})
