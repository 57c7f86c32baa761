"""The rules, through Snakemake, on a simulated archive served on loopback."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import georinex
import ncompress
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinorb
from kinorb.campaign import code_hash
from tests.support.project import Project, jobs
from tests.support.server import Archive

pytestmark = pytest.mark.xdist_group("workflow")
# Four arcs of GRACE-B around midnight, in a folder with an awkward name.
CONFIG = {
    "satellites": ["GRACE-B"],
    "start": "2008-02-01T12:00",
    "end": "2008-02-02T12:00",
    "arc_hours": 6,
}
MAP_JOBS = {"new_antenna_map": 1, "estimate_antenna_map": 1}
FOLDER = "pröject $(x) 'y' & z"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A campaign whose tables are made, its server, and a copy to go back to."""
    root = tmp_path_factory.mktemp("workflow")
    with Archive(root / "served") as server:
        project = Project(root / FOLDER, **CONFIG, hosts={"*": server.url}, download={"retries": 0})
        project.kinorb("simulate", "--out", server.folder)
        project.first_run = project.tables()
        for folder in (project.folder, server.folder):
            subprocess.run(["cp", "-a", folder, f"{folder}.saved"], check=True)
        yield project, server


@pytest.fixture
def campaign(finished):
    project, server = finished
    config, always = dict(project.config), server.always
    yield finished
    project.config, server.always = config, always
    for folder in (project.folder, server.folder):
        shutil.rmtree(folder)
        subprocess.run(["cp", "-a", f"{folder}.saved", folder], check=True)


def table_bytes(project):
    return {
        p.relative_to(project.results): p.read_bytes()
        for p in project.results.rglob("*.parquet")
        if p.stem != "downloads"
    }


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
    assert jobs(project.first_run)["parse"] == 2 * 5  # each of two days and five products once
    asked = len(server.requests)
    assert "Nothing to be done" in project.tables()
    assert len(server.requests) == asked


def test_a_changed_days_clocks_rerun_only_the_arcs_that_read_them(campaign):
    project, server = campaign
    (path,) = server.folder.rglob("igs14645.clk_30s.Z")
    lines = ncompress.decompress(path.read_bytes()).split(b"\n")
    path.write_bytes(
        ncompress.compress(b"\n".join(line for line in lines if not line.startswith(b"AS G05")))
    )
    before = project.frame("arcs")
    assert "1 replaced" in project.kinorb("refresh")
    assert jobs(project.tables()) == {
        "parse": 1,
        "solve": 4,
        "compare": 4,
        "slr": 4,
        "summarize": 1,
    }
    changed = project.frame("arcs")["phases_used"] != before["phases_used"]
    assert set(before["start_gps"][changed].dt.day) == {1}
    assert jobs(project.tables("--dry-run", "--forcerun", "new_antenna_map"))["solve"] == 4


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"settings": {"paper": {"weighting": "sine"}}},
            {"solve": 4, "compare": 4, "slr": 4, "summarize": 1},
        ),
        (
            {"settings": {"refined": {"min_strength": 4}}},
            MAP_JOBS | {"preprocess": 4, "solve": 4, "compare": 4, "slr": 4, "summarize": 1},
        ),
        ({"settings": {"slr": {"outlier_sigmas": 3}}}, {"summarize": 1}),
        ({"download": {"timeout_s": 9}}, {}),
    ],
)
def test_a_changed_setting_reruns_only_its_stages(campaign, changes, expected):
    project, _ = campaign
    project.config |= changes
    assert jobs(project.tables("--dry-run")) == expected


def test_a_new_map_can_be_asked_for_while_a_changed_day_waits(campaign):
    project, _ = campaign
    (project.folder / "resources/grace-2008-02/level1b/2008-02-01.tar").touch()
    assert "estimate_antenna_map" not in jobs(project.tables("--dry-run"))
    forced = jobs(project.tables("--dry-run", "--forcerun", "new_antenna_map"))
    assert forced["estimate_antenna_map"] == 1


def test_passing_a_host_over_reruns_nothing(campaign):
    project, _ = campaign
    project.config["hosts"] = project.config["hosts"] | {"igs.bkg.bund.de": None}
    assert "Nothing to be done" in project.tables("--dry-run")


def test_changed_code_reruns_only_its_stages(campaign, tmp_path, monkeypatch):
    project, _ = campaign
    shutil.copytree(Path(kinorb.__file__).parent, tmp_path / "kinorb")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    expected = {
        "report/figures.py": set(),
        "validate/compare.py": {"compare", "summarize"},
        "solve/ties.py": {*MAP_JOBS, "solve", "compare", "slr", "summarize"},
    }
    for module, rules in expected.items():
        with (tmp_path / "kinorb" / module).open("a") as file:
            file.write("# changed\n")
        assert set(jobs(project.tables("--dry-run"))) == rules
    assert "geodesy.tides" in code_hash.modules_behind("campaign.stages.slr")


def test_lacking_data_becomes_rows_and_a_network_fault_fails_its_job(campaign):
    project, server = campaign
    for name in ("results", "resources/grace-2008-02/igs-final", ".snakemake"):
        shutil.rmtree(project.folder / name)
    next(server.folder.rglob("igs14645.clk_30s.Z")).unlink()
    serve = server.always
    server.always = lambda handler: (
        handler.reply(503) if "igs14646.sp3" in handler.path else serve(handler)
    )
    assert "HTTP 503" in project.tables(fails=True)
    assert not (project.results / "arcs.parquet").exists()
    server.always = serve
    project.tables()
    arcs = project.frame("arcs").query("method == 'refined'")
    assert arcs["status"].tolist() == ["no data", "no data", "ok", "ok"]
    assert arcs["reason"].iloc[0].startswith("igs14645.clk_30s.Z: not found in")
    assert project.frame("monthly")[["arcs", "arcs_solved"]].to_numpy().tolist() == [[4, 2]] * 2


def test_a_run_after_a_kill_gives_the_tables_of_an_unbroken_run(campaign):
    project, _ = campaign
    unbroken = table_bytes(project)
    for name in ("results", "resources", ".snakemake"):
        shutil.rmtree(project.folder / name)
    command = project.command("results/grace-2008-02/monthly.parquet")
    for pattern in ("resources/*/level1b/2*", "results/*/*/*/*/orbit.parquet"):
        with subprocess.Popen(
            command,
            cwd=project.folder,
            start_new_session=True,
            stderr=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        ) as run:
            while not any(project.folder.glob(pattern)):
                assert run.poll() is None
                time.sleep(0.01)
            os.killpg(run.pid, signal.SIGKILL)
        assert not (project.results / "arcs.parquet").exists()
        project.snakemake("--unlock")
    project.tables()
    assert table_bytes(project) == unbroken


def test_jobs_give_the_same_without_the_job_server(campaign, monkeypatch):
    project, _ = campaign
    before = table_bytes(project)
    monkeypatch.setenv("KINORB_JOB_SERVER", "off")
    assert jobs(project.tables("--forcerun", "solve"))["solve"] == 8
    assert table_bytes(project) == before


def test_an_independent_reader_opens_the_sp3_of_arcs_and_days(campaign):
    project, _ = campaign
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


def test_the_default_campaign_plans_116_arcs_offline(tmp_path):
    planned = jobs(Project(tmp_path).snakemake("--dry-run"))
    assert [planned[rule] for rule in ("preprocess", "solve", "compare", "slr")] == [2 * 116] * 4
    assert "simulate_archive" not in planned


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
    assert remarks == {
        "* Specify a conda environment or container for each rule.:",
        *(
            f"* Shell command directly uses variable {name} from outside of the rule:"
            for name in ("JOB", "NETWORK")
        ),
    }


def test_a_map_made_from_lacking_data_is_made_anew_when_the_data_arrives(campaign):
    project, server = campaign
    whole, clocks = table_bytes(project), list(server.folder.rglob("*.clk_30s.Z"))
    for name in ("resources", "results"):
        shutil.rmtree(project.folder / name)
    for path in clocks:
        path.rename(f"{path}.hidden")
    assert "kinorb refresh --lacking" in project.tables(fails=True)
    for path in clocks:
        Path(f"{path}.hidden").rename(path)
    assert "2 replaced" in project.kinorb("refresh", "--lacking")
    assert jobs(project.tables())["estimate_antenna_map"] == 1
    assert table_bytes(project) == whole


def test_an_arc_across_the_end_of_a_month_keeps_its_laser_points(tmp_path):
    span = {"start": "2008-01-31T21:00", "end": "2008-02-01T12:00", "arc_hours": 9}
    project = Project(tmp_path, **span, satellites=["grace-a"], methods=["paper"], simulate=True)
    project.tables()
    monthly, arcs = project.frame("monthly"), project.frame("arcs")
    assert monthly["slr_points"].tolist() == arcs["slr_points"].tolist()
    assert monthly["slr_points"].sum() == len(project.frame("slr_residuals")) > 100
    assert not (tmp_path / "resources/grace-2008-02/level1b").exists()  # where real downloads go
