"""What is redone after a change, damage or an interrupt, and what is not."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import astropy_iers_data
import ncompress
import pytest

import kinorb
from tests.support.project import table_bytes, written

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("workflow")]
SUMMARIES = {"summarize_month": 1, "summarize": 1}
ONE_METHOD = {"solve": 4, "compare": 4, "slr": 1, "write_daily_sp3": 2} | SUMMARIES
ARC = "refined/grace-b/2008-02-01T18"


def forget(project):
    """Delete Snakemake's records, as a copy without .snakemake/ does."""
    shutil.rmtree(project.folder / ".snakemake")


def drop_a_satellites_clocks(path):
    lines = ncompress.decompress(path.read_bytes()).split(b"\n")
    kept = b"\n".join(line for line in lines if not line.startswith(b"AS G05"))
    path.write_bytes(ncompress.compress(kept))


def test_changed_clocks_of_the_maps_day_give_the_tables_of_a_new_folder(campaign):
    project, server = campaign
    drop_a_satellites_clocks(*server.folder.rglob("igs14645.clk_30s.Z"))
    before, parsed = table_bytes(project), written(project, "work/*/daily/**/*.npz")
    server.requests.clear()
    assert "1 replaced" in project.kinorb("refresh", "--product", "clocks", "--days", "2008-02-01")
    assert {path.rpartition("/")[2] for path, _ in server.requests} == {"igs14645.clk_30s.Z"}
    project.tables()
    assert [project.jobs[rule] for rule in ("preprocess", "estimate_antenna_map")] == [0, 1]
    assert project.jobs["solve"] == 2 + 4  # that day's by `paper`, and all by `refined`
    assert len(written(project, "work/*/daily/**/*.npz").items() - parsed.items()) == 1
    after = table_bytes(project)
    assert after[Path(ARC, "orbit.parquet")] != before[Path(ARC, "orbit.parquet")]
    shutil.rmtree(project.results)
    project.tables()
    assert table_bytes(project) == after


def test_a_changed_local_file_outside_the_maps_arcs_redoes_what_the_plan_says(campaign, tmp_path):
    project, server = campaign
    for path in server.folder.rglob("*.clk_30s.Z"):
        shutil.copy(path, tmp_path)
    project.config |= {"sources": {"clocks": {"mirrors": [str(tmp_path)]}}, "antenna_map_arcs": 1}
    project.tables()
    drop_a_satellites_clocks(tmp_path / "igs14646.clk_30s.Z")
    before = written(project, "**/*")
    planned = project.planned()
    assert written(project, "**/*") == before
    assert "igs-final/2008-02-02.clk: its local source has changed" in project.plan
    project.tables()
    assert project.jobs == planned
    # The arcs of that day, and the one that ends on its first epoch.
    assert [planned[rule] for rule in ("download", "estimate_antenna_map", "solve")] == [1, 0, 6]
    assert not project.planned()


@pytest.mark.parametrize(
    ("changes", "expected", "shown"),
    [
        ({"settings": {"paper": {"weighting": "sine"}}}, ONE_METHOD, "'weighting': 'sine'"),
        (
            {"settings": {"refined": {"min_strength": 4}}},
            ONE_METHOD | {"preprocess": 4, "estimate_antenna_map": 1, "join_antenna_maps": 1},
            "'min_strength': 4",
        ),
        ({"settings": {"slr": {"outlier_sigmas": 3}}}, SUMMARIES, "'outlier_sigmas': 3"),
        (
            {"satellite_data": {"grace-b": {"sphere_offset_m": 0.01}}},
            SUMMARIES | {"prepare_ranges": 1, "slr": 3},
            "'sphere_offset_m': 0.01",
        ),
    ],
)
def test_a_changed_setting_redoes_its_stages_and_is_the_reason(campaign, changes, expected, shown):
    project, _ = campaign
    project.config |= changes
    assert project.planned() == expected
    assert any(shown in line for line in project.plan.splitlines() if "reason: " in line)


def test_keys_that_change_no_result_redo_nothing_even_in_a_copy(campaign):
    project, _ = campaign
    forget(project)
    hosts = project.config["hosts"] | {"igs.bkg.bund.de": None}
    project.config |= {"hosts": hosts, "download": {"timeout_s": 9}, "user": {"a": 1}}
    assert not project.planned()


def test_only_changed_params_are_listed(campaign):
    project, _ = campaign
    assert "results/" not in project.tables("--list-changes", "params")
    project.config["settings"] = {"paper": {"weighting": "sine"}}
    listed = [line for line in project.tables("--list-changes", "params").split() if "/" in line]
    folders = {Path(path).parent for path in listed if path.startswith("results/")}
    assert [folder.parts[2] for folder in folders] == ["paper"] * 4


def test_another_series_leaves_the_tracks(campaign):
    project, _ = campaign
    project.config["series"] = "code-final"
    planned = project.planned()
    assert [planned[rule] for rule in ("download_series", "solve", "preprocess")] == [1, 8, 0]


def test_a_changed_setting_in_a_copy_stops_the_run_and_names_the_command(campaign):
    project, server = campaign
    before = table_bytes(project)
    forget(project)
    assert "Nothing to be done" in project.tables()  # which makes no records either
    project.config["settings"] = {"paper": {"weighting": "sine"}}
    output = project.tables(fails=True)
    assert "settings (from its default to {'paper': {'weighting': 'sine'}})" in output
    assert table_bytes(project) == before
    server.requests.clear()
    project.follow_advice(output, "--forcerun")
    changed = {path.parts[0] for path, new in table_bytes(project).items() if new != before[path]}
    assert ("paper" in changed, "refined" in changed, server.requests) == (True, False, [])
    del project.config["settings"]  # from now on, Snakemake's records tell
    assert project.planned() == ONE_METHOD


def test_a_copy_made_halfway_through_a_change_stops_until_it_is_accepted(campaign):
    project, _ = campaign
    project.config["settings"] = {"paper": {"weighting": "sine"}}
    project.snakemake("results/grace-2008-02/paper/grace-b/2008-02-01T18/orbit.parquet")
    del project.config["settings"]
    forget(project)
    output = project.tables("--dry-run", fails=True)
    assert "the last run did not finish the campaign" in output
    project.follow_advice(output, "--touch")
    assert not project.planned()


def test_results_from_a_clock_that_ran_ahead_stay_and_the_clock_is_named(campaign):
    project, _ = campaign
    before = table_bytes(project)
    for path in project.results.rglob("*.*"):
        os.utime(path, (0, path.stat().st_mtime + 1200))
    output = project.tables(fails=True)
    assert "min in the future, by a clock that ran ahead" in output
    assert table_bytes(project) == before
    server_requests = campaign[1].requests
    server_requests.clear()
    assert "Jobs to run" in project.follow_advice(output, "find results/")
    assert (table_bytes(project), server_requests) == (before, [])  # --forceall asks no server


def test_an_arc_that_the_span_cuts_short_is_solved_again(campaign):
    project, _ = campaign
    project.config["end"] = "2008-02-02T09:00"
    planned = project.planned()
    assert [planned[rule] for rule in ("solve", "write_daily_sp3")] == [2, 2]


def test_a_given_map_counts_by_its_content(campaign):
    project, _ = campaign
    own, given = project.results / "refined/grace-b/antenna_map.atx", project.folder / "mine.atx"
    given.write_bytes(own.read_bytes())
    project.config["antenna_maps"] = {"grace-b": "mine.atx"}
    project.snakemake(f"results/grace-2008-02/{ARC}/orbit.parquet")
    given.write_bytes(given.read_bytes().replace(b"The maps", b"Our maps"))
    os.utime(given, (0, 0))
    project.snakemake(f"results/grace-2008-02/{ARC}/orbit.parquet", "--dry-run")
    assert project.jobs == {"solve": 1}


def test_the_rule_names_of_earlier_releases_still_work(campaign):
    project, _ = campaign
    names = "write_receipt", "list_receipts", "simulate_archive"
    project.snakemake(*names, "tables", "--dry-run", "--forcerun", "new_antenna_map")
    assert [project.jobs[rule] for rule in ("estimate_antenna_map", "solve", "download")] == [
        1,
        4,
        0,
    ]


def test_touch_accepts_results_under_a_changed_setting(campaign):
    project, _ = campaign
    before = table_bytes(project)
    project.config["settings"] = {"paper": {"weighting": "sine"}}
    project.tables("--touch")
    assert not project.planned()
    assert table_bytes(project) == before


def test_changed_code_reruns_only_its_stages(campaign, tmp_path, monkeypatch):
    project, _ = campaign
    package = Path(kinorb.__file__).parent
    shutil.copytree(package, tmp_path / "workflow/kinorb")
    shutil.copytree(package.parent / "rules", tmp_path / "workflow/rules")
    shutil.copy(package.parents[1] / "Snakefile", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "workflow"))
    solving = {"estimate_antenna_map", "join_antenna_maps", *ONE_METHOD}
    expected = {
        "report/figures.py": set(SUMMARIES),
        "solve/ties.py": solving,
        "pipeline/roles.py": {"preprocess", "prepare_ranges", *solving},
    }
    for module, rules in expected.items():
        with (tmp_path / "workflow/kinorb" / module).open("a") as file:
            file.write("# changed\n")
        assert set(project.planned()) == rules


def test_new_earth_orientation_redoes_the_jobs_of_its_days(campaign, tmp_path, monkeypatch):
    """The row of 3 February is the last that the arcs of the 2nd interpolate between."""
    project, _ = campaign
    package = Path(astropy_iers_data.__file__).parent
    shutil.copytree(package, tmp_path / package.name)
    table = tmp_path / Path(astropy_iers_data.IERS_A_FILE).relative_to(package.parent)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{os.environ.get('PYTHONPATH', '')}")

    def move_pole(date):
        rows = table.read_text().splitlines(keepends=True)
        table.write_text(
            "".join(f"{r[:18]} 0.123456{r[27:]}" if r[:6] == date else r for r in rows)
        )

    move_pole(" 8 3 1")
    assert not project.planned()
    move_pole(" 8 2 4")
    assert not project.planned()["solve"]
    move_pole(" 8 2 3")
    assert project.planned()["solve"] > 0


def test_a_shorter_span_says_what_it_sets_aside_and_keeps_the_map(campaign):
    project, _ = campaign
    project.config["end"] = "2008-02-02T00:00"
    assert "Moved to results/grace-2008-02/set-aside, as no longer part" in project.tables()
    assert "solve" not in project.jobs
    arcs = sorted(path.name for path in project.results.glob("refined/grace-b/2*"))
    assert arcs == ["2008-02-01T12", "2008-02-01T18"]
    days = [path.name for path in project.results.glob("paper/grace-b/daily/2*")]
    assert days == ["2008-02-01.sp3"]
    assert len(list(project.results.glob("set-aside/*/grace-b/2008-02-02T*/orbit.parquet"))) == 4
    project.config |= {"start": "2008-02-01T18:00", "end": "2008-02-02T06:00"}
    project.planned()
    assert "To be moved to results/grace-2008-02/set-aside" in project.plan


def test_without_the_cache_nothing_is_redone_but_what_is_lost(campaign):
    project, _ = campaign
    before = table_bytes(project)
    shutil.rmtree(project.results / "work")
    (project.results / ARC / "residuals.parquet").unlink()
    project.tables()
    assert (project.jobs["solve"], project.jobs["preprocess"]) == (1, 1)
    assert table_bytes(project) == before
    assert not project.planned()


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0x10
    path.write_bytes(content)


def test_damaged_work_files_are_named_and_made_anew(campaign):
    project, _ = campaign
    before, work = table_bytes(project), project.results / "work"
    cut = work / f"tracks/{ARC}.npz"
    os.truncate(cut, cut.stat().st_size // 2)
    flip_a_bit(work / "2008-02/daily/igs-final/clocks/2008-02-01.npz")
    (project.results / ARC / "orbit.parquet").unlink()
    assert f"{ARC}.npz is cut or damaged" in project.tables()
    assert table_bytes(project) == before


def test_a_flipped_bit_in_an_orbit_is_refused_and_the_arc_solved_again(campaign):
    project, _ = campaign
    before, orbit = table_bytes(project), project.results / ARC / "orbit.parquet"
    flip_a_bit(orbit)
    with pytest.raises(kinorb.InputError, match="cut or damaged"):
        kinorb.read_table(orbit)
    output = project.tables("--forcerun", "compare", "--until", "compare", fails=True)
    assert max(map(len, output.splitlines())) < 300
    assert re.search(r"Failed jobs: .*compare \(1\)", output)
    assert "Missing files" not in output
    assert "orbit.parquet: the Parquet data is cut or damaged" in output
    assert "Run again" in output
    project.tables()
    assert table_bytes(project) == before


def test_a_damaged_map_and_cut_sp3_files_are_made_anew(campaign):
    project, _ = campaign
    folder = project.results / "refined/grace-b"
    paths = [folder / "antenna_maps/2008-02.atx", folder / "daily/2008-02-01.sp3"]
    paths += [
        project.results / n for n in ("paper/grace-b/2008-02-02T06/orbit.sp3", "arcs.parquet")
    ]
    before = [path.read_bytes() for path in paths]
    flip_a_bit(paths[0])
    for path in paths[1:]:
        os.truncate(path, 3000)
    project.planned()
    assert project.plan.count("is cut or damaged. A run makes it anew") == 4
    project.tables()
    assert [path.read_bytes() for path in paths] == before


def test_a_cut_download_is_fetched_again(campaign):
    project, server = campaign
    before = table_bytes(project)
    os.truncate(project.folder / "resources/grace-2008-02/igs-final/2008-02-01.clk", 100_000)
    server.requests.clear()
    project.tables()
    assert [path.rpartition("/")[2] for path, _ in server.requests] == ["igs14645.clk_30s.Z"]
    assert table_bytes(project) == before


def test_forcerun_download_fetches_again(campaign):
    project, server = campaign
    server.requests.clear()
    one = "results/grace-2008-02/checksums/igs-final/2008-02-01.clk.txt"
    project.snakemake("download_all", "--forcerun", one)
    assert {path.rpartition("/")[2] for path, _ in server.requests} == {"igs14645.clk_30s.Z"}
    project.snakemake("download_all", "--forcerun", "download")
    served = {path for path in server.folder.glob("*/**/*") if path.is_file()}
    assert served <= {server.folder / path[1:] for path, _ in server.requests}


def test_a_users_file_in_place_of_a_download_is_kept_and_named(campaign):
    project, _ = campaign
    before = table_bytes(project)
    path = project.folder / "resources/grace-2008-02/igs-final/2008-02-01.clk"
    drop_a_satellites_clocks(path)
    own = path.read_bytes()
    output = project.tables(fails=True)
    assert "igs-final/2008-02-01.clk" in output
    assert "sources" in output
    assert (path.read_bytes(), table_bytes(project)) == (own, before)


def test_refresh_restores_deleted_downloads_without_redoing_anything(campaign):
    project, _ = campaign
    shutil.rmtree(project.folder / "resources")
    assert "unknown product 'clock'" in project.kinorb("refresh", "--product", "clock", fails=True)
    assert "no such file" in project.kinorb("refresh", "--days", "2009-01-01", fails=True)
    project.kinorb("refresh")
    assert not project.planned()


def as_in_a_terminal():
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test run in the background ignores it


def test_a_run_after_a_kill_and_an_interrupt_gives_the_tables_of_an_unbroken_run(campaign):
    project, _ = campaign
    unbroken = table_bytes(project)
    for name in ("results", "resources", ".snakemake"):
        shutil.rmtree(project.folder / name)
    command = project.command("results/grace-2008-02/monthly.parquet")
    stops = {
        "resources/*/level1b/2*": signal.SIGKILL,
        "results/*/work/tracks/*/*/*.npz": signal.SIGINT,
        "results/*/refined/*/*/orbit.parquet": signal.SIGKILL,
    }
    for pattern, stop in stops.items():
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(
            command, cwd=project.folder, preexec_fn=as_in_a_terminal, **streams
        ) as run:
            while not any(project.folder.glob(pattern)):
                assert run.poll() is None
                time.sleep(0.01)
            os.killpg(run.pid, stop)
            assert "Traceback" not in run.communicate()[0]
        assert not (project.results / "arcs.parquet").exists()
        project.snakemake("--unlock")
    project.tables()
    assert table_bytes(project) == unbroken
