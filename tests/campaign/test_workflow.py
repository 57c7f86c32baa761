"""The rules, through Snakemake, on a simulated archive served on loopback."""

import re
import shutil

import georinex
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinorb
from benchmarks.common import KINORB, SNAKEMAKE
from kinorb.campaign.config_files import read_config
from kinorb.campaign.layout import Layout
from tests.support.project import Project, jobs, table_bytes

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("workflow")]


def test_every_arc_is_solved_and_a_second_run_does_nothing(campaign):
    project, server = campaign
    arcs, monthly = project.frame("arcs"), project.frame("monthly").set_index("method")
    assert (len(arcs), set(arcs["status"]), arcs["simulated"].all()) == (8, {"ok"}, True)
    assert monthly.loc["refined", "rms_3d_m"] < 0.02 < monthly.loc["paper", "rms_3d_m"] < 0.08
    assert monthly.loc["refined", "slr_rms_m"] < 0.015
    assert monthly.loc["paper", "rms_3d_m"] == pytest.approx(
        arcs.query("method == 'paper'")["rms_3d_m"].mean()
    )
    assert (arcs["epochs_attitude_measured"] > 0.9 * arcs["epochs_solved"]).all()
    assert len(list(project.results.glob("work/*/daily/*/*/*"))) == 2 * 5  # days and products
    asked = len(server.requests)
    assert "Nothing to be done" in project.tables()
    assert len(server.requests) == asked


def test_a_solves_log_has_its_summary(campaign):
    log = (campaign[0].results / "logs/solve/refined/grace-b/2008-02-01T18.log").read_text()
    assert re.search(r"usable epochs +\d+ of 720", log)


def test_an_archive_says_that_it_holds_no_downloads(campaign):
    project, _ = campaign
    project.run(["git", "init", "--quiet"])
    assert "Copy resources/grace-2008-02 along" in project.tables("--archive", "a.tar")


def test_the_reference_orbit_is_ranged_as_a_control(campaign):
    offsets = campaign[0].frame("slr_offsets").set_index("method")
    assert list(offsets.index) == ["paper", "refined", "reference"]
    assert abs(offsets.loc["reference", "radial_m"]) < 0.01


def test_missing_data_becomes_rows_and_the_run_names_the_next_command(campaign):
    project, server = campaign
    for name in ("results", "resources", ".snakemake"):
        shutil.rmtree(project.folder / name)
    next(server.folder.rglob("igs14645.clk_30s.Z")).unlink()
    for _ in range(2):  # also when nothing is left to do
        output = project.tables()
        assert "clocks (2008-02-01): not found in" in output
        assert "kinorb refresh --lacking --configfile test.yaml && snakemake --configfile" in output
    assert "Nothing to be done" in output
    arcs = project.frame("arcs").query("method == 'refined'")
    assert arcs["status"].tolist() == ["no data", "no data", "ok", "ok"]
    assert arcs["reason"].iloc[0].startswith("igs14645.clk_30s.Z: not found in")
    assert project.frame("monthly")[["arcs", "arcs_solved"]].to_numpy().tolist() == [[4, 2]] * 2


def test_an_optional_file_of_a_dead_host_waits_for_refresh(campaign):
    project, server = campaign
    for name in ("results", "resources"):
        shutil.rmtree(project.folder / name)
    serve = server.always
    server.always = lambda h: h.reply(503) if "itrf.ign.fr" in h.path else serve(h)
    output = project.tables()
    assert "kinorb: warning: itrf.ign.fr" in output
    assert set(project.frame("arcs")["status"]) == {"ok"}
    assert not project.planned()
    server.always, server.requests[:] = serve, []
    project.follow_advice(output, "kinorb refresh --lacking")
    assert "itrf.ign.fr" in [path.split("/")[1] for path, _ in server.requests]


def test_a_needed_file_that_cannot_be_had_fails_the_run_after_all_else_is_done(campaign):
    project, server = campaign
    whole, serve = table_bytes(project), server.always
    for name in ("results", "resources"):
        shutil.rmtree(project.folder / name)
    server.always = lambda h: h.reply(503) if "igs14645.clk" in h.path else serve(h)
    output = project.tables(fails=True)
    assert "HTTP 503" in output
    assert "Traceback" not in output
    assert project.frame("arcs")["status"].tolist() == ["no data", "no data", "ok", "ok"] * 2
    assert "HTTP 503" in project.snakemake("results/grace-2008-02/monthly.parquet", fails=True)
    server.always = serve
    project.tables()
    assert [project.jobs[rule] for rule in ("download", "preprocess")] == [1, 0]
    assert table_bytes(project) == whole


def test_a_host_that_is_down_costs_no_results_and_a_users_handler_changes_nothing(campaign):
    project, server = campaign
    whole, serve = table_bytes(project), server.always
    with (project.folder / "Snakefile").open("a") as snakefile:
        snakefile.write('\nNAME = config["campaign"]\nonsuccess:\n    print("mail about", NAME)\n')
    shutil.rmtree(project.folder / "resources")
    server.always = lambda h: h.reply(503) if "Level-1B" in h.path else serve(h)
    output = project.tables(fails=True)
    assert "The results that were made from it stay as they are" in output
    assert "`hosts: {isdc-data.gfz.de: null}`" in " ".join(output.split())
    assert table_bytes(project) == whole
    server.always = serve
    output = project.tables()
    assert (output.count("mail about grace-2008-02"), output.count("Missing files")) == (1, 1)
    assert table_bytes(project) == whole


def test_a_series_without_clocks_stops_the_run_before_level1b(campaign):
    project, server = campaign
    for name in ("results", "resources"):
        shutil.rmtree(project.folder / name)
    for path in server.folder.rglob("*.clk_30s.Z"):
        path.unlink()
    project.kinorb("simulate", "--out", server.folder, "--config", "series=code-final")
    server.requests.clear()
    assert "Set `series: code-final`" in project.tables(fails=True)
    assert not [path for path, _ in server.requests if "Level-1B" in path]


def test_a_second_campaign_fetches_nothing_that_the_first_has(campaign):
    project, server = campaign
    project.config |= {"campaign": "second"}
    server.requests.clear()
    project.snakemake("download_all")
    assert (project.folder / "resources/second/level1b/2008-02-01.tar").stat().st_size > 1e6
    assert not [path for path, _ in server.requests if (server.folder / path[1:]).exists()]


def test_jobs_give_the_same_without_the_job_server(campaign, monkeypatch):
    project, _ = campaign
    before = table_bytes(project)
    monkeypatch.setenv("KINORB_JOB_SERVER", "off")
    project.tables(
        "--forcerun", "results/grace-2008-02/refined/grace-b/2008-02-01T18/orbit.parquet"
    )
    assert (project.jobs["solve"], project.jobs["summarize"]) == (1, 1)
    assert table_bytes(project) == before


def test_an_independent_reader_opens_the_sp3_of_arcs_and_days(campaign):
    project, _ = campaign
    (project.results / "refined/grace-b/daily/2008-02-01.sp3").unlink()
    project.snakemake("results/grace-2008-02/refined/grace-b/daily/2008-02-01.sp3")
    folder = project.results / "refined/grace-b"
    orbit = project.frame("refined/grace-b/2008-02-01T18/orbit").query("usable")
    for path, epochs in (
        (folder / "2008-02-01T18/orbit.sp3", 720),
        (folder / "daily/2008-02-01.sp3", 1440),
    ):
        theirs = georinex.load_sp3(path, None).sel(sv="L10")
        assert len(theirs.time) == epochs
        at = theirs.sel(time=orbit["time_gps"].to_numpy())
        assert_allclose(at.position * 1e3, orbit[["x_m", "y_m", "z_m"]], atol=5.1e-4, rtol=0)
    assert np.isin(orbit["time_gps"].dt.second, [0, 30]).all()


def test_daily_exports_come_on_request_and_go_with_it(campaign):
    project, _ = campaign
    daily = project.results / "refined/grace-b/daily"
    plain = (daily / "2008-02-01.sp3").read_bytes()
    project.config["export"] = ["sp3", "kin"]
    project.tables()
    assert set(project.jobs) == {"write_daily_sp3", "summarize"}
    assert (daily / "2008-02-01.ep.sp3").read_text().count("\nEP") > 1400
    assert (daily / "2008-02-02.kin").read_text().count(" K ") > 1400
    assert (daily / "2008-02-01.sp3").read_bytes() == plain
    del project.config["export"]
    project.tables()
    assert not [*daily.glob("*.kin"), *daily.glob("*.ep.sp3")]


def test_the_default_campaign_plans_116_arcs_offline(tmp_path):
    planned = jobs(Project(tmp_path).snakemake("--dry-run"))
    assert [planned[rule] for rule in ("preprocess", "solve", "compare")] == [2 * 116] * 3
    assert (planned["slr"], planned["kband"]) == (6, 3)  # two methods and the control
    assert planned["download"] == len(Layout(read_config([], {})).downloads())


@pytest.mark.parametrize("name", ["2008_02", "2008.10"])
def test_snakemake_leaves_a_campaigns_name_as_typed(tmp_path, name):
    project = Project(tmp_path, end="2008-02-02")
    assert f"results/{name}/" in project.snakemake("--dry-run", "--config", f"campaign={name}")


def test_the_main_configuration_may_be_saved_in_a_windows_code_page(tmp_path):
    project, main = Project(tmp_path, end="2008-02-02"), tmp_path / "config/config.yaml"
    main.write_bytes(f"# Zürich\n{main.read_text()}".replace("\n", "\r\n").encode("cp1252"))
    assert jobs(project.snakemake("--dry-run"))["solve"] == 8


def test_an_unknown_key_stops_snakemake(tmp_path):
    output = Project(tmp_path, metods=["paper"]).snakemake("--dry-run", fails=True)
    assert "unknown key 'metods'; did you mean 'methods'?" in output
    assert "Traceback" not in output


def test_each_lint_remark_is_one_that_the_docs_answer(tmp_path):
    output = Project(tmp_path, simulate=True).snakemake("--lint", fails=True)
    remarks = {line.strip() for line in output.split("\n") if line.startswith("    * ")}
    assert remarks == {"* Specify a conda environment or container for each rule.:"}


def test_a_simulated_grace_fo_day_ends_in_a_report_with_all_three_checks(tmp_path, server):
    project = Project(tmp_path / "fo", campaign="fo", end="2020-01-02", hosts={"*": server.url})
    files = ["--configfile", "config/examples/grace-fo.yaml", "test.yaml"]
    project.command()
    project.run([KINORB, "simulate", *files, "--out", server.folder])
    output = project.run([SNAKEMAKE, "--cores", "2", *files])
    assert any(
        p.endswith("/gracefo_1B_2020-01-01_RL04.ascii.noLRI.tgz") for p, _ in server.requests
    )
    assert "Checks (SIMULATED): 0 failed, 0 not made" in output
    refined = project.frame("monthly").query("method == 'refined'")
    assert refined["satellite"].tolist() == ["grace-c", "grace-d"]
    assert (refined[["rms_3d_m", "slr_rms_m", "kband_rms_m"]] < 0.02).all(axis=None)
    assert "K-band" in (project.results / "report.html").read_text()


def test_a_series_with_biases_fixes_ambiguities(tmp_path):
    span = {"start": "2008-02-01T06:00", "end": "2008-02-01T12:00", "satellites": ["grace-a"]}
    project = Project(tmp_path, **span, series="igs-repro3", simulate=True, slr=False)
    project.tables()
    arcs = project.frame("arcs").set_index("method")
    assert arcs.loc["paper", "fixed_share"] == 0
    assert arcs.loc["refined", "fixed_share"] > 0.8
    assert kinorb.read_table(project.results / "arcs.parquet").metadata["series"] == "igs-repro3"
    assert not (tmp_path / "resources/grace-2008-02/level1b").exists()  # where real downloads go
