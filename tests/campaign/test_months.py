"""Campaigns of several months: as one graph, and on a cluster with each month as one job."""

import inspect
import re
import shutil

import pytest
from snakemake.api import DAGApi

from kinorb.campaign.config import validated
from kinorb.campaign.layout import Layout
from kinorb.campaign.parameters import settings_of_job
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.project import REPOSITORY, Project, jobs, table_bytes, written

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("months")]
# The oldest releases of Snakemake forget the executor in a dry run.
DRY_RUNS_KNOW_THE_EXECUTOR = (
    "pseudo_executor" in inspect.signature(DAGApi.execute_workflow).parameters
)
# A scheduler that runs each submission at once, as a process of its own with no home to write to.
SUBMIT = """#!/bin/sh
HOME=/dev/null/home sh "$1" >>submitted.log 2>&1 &
echo $!
"""
OWN_RULES = """
onsuccess:
    shell("echo done >> mails")

rule note:
    input: rules.compare.output
    output: touch("results/<campaign>/{method}/{satellite}/{arc}.note")
    localrule: True

rule notes:
    input: each(rules.note.output[0])
"""


def on_a_cluster(project):
    (script := project.folder / "submit").write_text(SUBMIT)
    script.chmod(0o755)
    options = "--jobs 2 --seconds-between-status-checks 1 --cluster-generic-submit-cmd ./submit"
    return "--executor", "cluster-generic", *options.split()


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
    assert (project.jobs["solve"], project.jobs["estimate_antenna_map"]) == (2, 1)
    assert len(january) == 3 * 6 + 2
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
    assert (project.jobs["summarize_month"], project.jobs["solve"]) == (1, 1)
    project.config["settings"] = {"slr": {"outlier_sigmas": 3}}
    assert project.planned()["summarize_month"] == 2


def test_on_a_cluster_each_month_is_one_submission_and_gives_the_local_tables(tmp_path):
    """An arc runs across the month's end."""
    span = {"start": "2008-01-31T21:00", "end": "2008-02-01T12:00", "arc_hours": 9}
    project = Project(tmp_path, **span, satellites=["grace-a"], methods=["paper"], simulate=True)
    cluster = on_a_cluster(project)
    with (project.folder / "Snakefile").open("a") as snakefile:
        snakefile.write(OWN_RULES)
    project.tables(*cluster)
    assert (tmp_path / "mails").read_text() == "done\n"
    assert (project.jobs["run_month"], project.jobs["solve"]) == (2, 2)
    monthly, arcs = project.frame("monthly"), project.frame("arcs")
    assert monthly["slr_points"].tolist() == arcs["slr_points"].tolist()
    assert monthly["slr_points"].sum() == len(project.frame("slr_residuals")) > 100
    day = (project.results / "paper/grace-a/daily/2008-02-01.sp3").read_text()
    assert day.count("\n*  2008  2  1") == 12 * 120  # from an arc of each month
    assert "Nothing to be done" in project.tables(*cluster)
    project.snakemake("notes", *cluster)
    assert project.jobs == {"note": 2, "notes": 1}

    before = table_bytes(project)
    (project.results / "paper/grace-a/2008-02-01T06/residuals.parquet").unlink()
    project.tables(*cluster, "--printshellcmds")
    assert (project.jobs["run_month"], project.jobs["solve"]) == (1, 1)
    assert "solve.solve" in (project.results / "logs/run_month/2008-02.log").read_text()
    assert project.planned()["solve"] == 0  # as one graph
    project.tables(*cluster, "--forcerun", "compare")
    assert (project.jobs["compare"], project.jobs["solve"]) == (2, 0)
    assert table_bytes(project) == before


def test_with_the_unit_arc_each_satellites_arc_is_one_submission(tmp_path):
    span = {"start": "2008-02-01T06:00", "end": "2008-02-01T12:00", "arc_hours": 3}
    config = {"satellites": ["grace-a"], "simulate": True, "slr": False, "cluster_unit": "arc"}
    project = Project(tmp_path, **span, **config)
    project.snakemake("new_antenna_map", "download_all")
    marks = [f"results/grace-2008-02/submitted/grace-a/2008-02-01T{hour}" for hour in ("06", "09")]
    cluster = on_a_cluster(project)
    plan = project.tables(*cluster, "-n", "--until", "solve", "--set-resources", "solve:mem_mb=77")
    if DRY_RUNS_KNOW_THE_EXECUTOR:
        assert plan.count("rule solve:") == len(re.findall("resources: .*mem_mb=77", plan)) == 4
        assert "rule compare:" not in plan
    assert project.snakemake(*marks, *cluster).count("Submitted group job") == 2
    submitted = table_bytes(project)
    assert len(submitted) == 2 * 2 * 5  # methods, arcs, and the tables of each
    project.tables("--forcerun", "preprocess")
    assert submitted.items() <= table_bytes(project).items()


def test_an_arc_can_be_asked_for_alone_but_not_beside_its_months_job(tmp_path):
    project = Project(tmp_path, start="2007-01-01", end="2008-02-01")
    orbit = "results/grace-2008-02/paper/grace-a/2007-01-01T00/orbit.parquet"
    assert jobs(project.snakemake("--dry-run", orbit))["solve"] == 1
    assert "each month is one job" in project.snakemake("--dry-run", orbit, "all", fails=True)


def test_a_dry_run_for_a_cluster_shows_its_submissions(tmp_path):
    project = Project(tmp_path, start="2008-01-31", end="2008-02-02")
    planned = project.planned(*on_a_cluster(project))
    expected = (2, 0) if DRY_RUNS_KNOW_THE_EXECUTOR else (0, 16)
    assert (planned["run_month"], planned["solve"]) == expected


def test_ten_years_are_planned_by_month(tmp_path):
    planned = jobs(Project(tmp_path, start="2007-01-01", end="2017-01-01").snakemake("--dry-run"))
    assert (planned["download_month"], planned["run_month"], planned["solve"]) == (120, 120, 0)


@pytest.mark.parametrize(
    "flag",
    [
        "--until solve",
        "--omit-from download",
        "--set-threads write_month_report=2",
        "--set-resources solve:mem_mb=1",
        "--prioritize compare",
        "--forcerun results/grace-2008-02/paper/grace-a/2007-01-01T00/orbit.parquet",
    ],
)
def test_a_flag_that_cannot_reach_into_the_months_is_refused_in_one_line(tmp_path, flag):
    project = Project(tmp_path, start="2007-01-01", end="2008-02-01")
    lines = project.snakemake("--dry-run", *flag.split(), fails=True).splitlines()
    (line,) = [line for line in lines if "error" in line.lower()]
    assert line.startswith(f"kinorb: error: {flag.split()[0]} ")


@pytest.mark.parametrize(
    "change",
    [
        {"end": "2008-03-01T06:00"},  # 1 March is then February's alone
        {"start": "2008-01-31T20:00"},
        {"arc_hours": 8},
        {"series": "code-final"},
        {"methods": ["refined"]},
        {"methods": ["paper", "refined", "reduced-dynamic"]},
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
    rule = (REPOSITORY / "workflow/rules/cluster.smk").read_text()
    names = tuple(re.findall(r'"(\w+)"', re.search(r"(?s)settings=settings\((.*?)\)", rule)[1]))
    base = {"campaign": "c", "satellites": ["grace-a", "grace-b"], "start": "2008-01-31T18:00"}

    def seen(changes):
        layout = Layout(validated(base | {"end": "2008-03-01T18:00"} | changes))
        return settings_of_job(layout, names, {"month": "2008-02"})

    assert seen(change) != seen({})
