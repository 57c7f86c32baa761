"""The real day of 2007 through Snakemake: from local files, and repacked as Level-1B."""

import gzip
import io
import shutil
import tarfile
from pathlib import Path

import ncompress
import numpy as np
import pytest

import kinorb
from benchmarks.common import SNAKEMAKE
from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.level1b_write import write_level1b
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.time import J2000_NS, SECOND_NS
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.browser import opened
from tests.support.project import REPOSITORY, Project, written

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("real day")]
DAY = "grace-a-2007-03-21"


@pytest.fixture(scope="module")
def local(data, tmp_path_factory):
    root = tmp_path_factory.mktemp("real")
    folder = root / "my däta; {x} $HOME it's"
    shutil.copytree(data / DAY, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    project = Project(root / "project", campaign=DAY)
    command = [
        SNAKEMAKE,
        "--cores",
        "8",
        "--configfile",
        f"config/examples/{DAY}.yaml",
        "--config",
        f"data_dir={folder}",
    ]
    project.output = project.run(command)
    return project, folder, command


def test_the_documented_command_writes_the_tables(local):
    project = local[0]
    arcs = project.frame("arcs").set_index("method")
    assert (arcs.loc["paper", "rms_3d_m"] <= 0.077).all()
    assert (arcs.loc["refined", "rms_3d_m"] <= 0.035).all()
    assert (arcs["usable_share"] >= 0.978).all()
    assert arcs["epochs_left_out"].str.contains("no GPS orbit: 29").tolist() == [False, True] * 2
    assert "Checks: 0 failed" in project.output
    assert "RMS 3D (cm)" in project.output
    assert f"Report: {project.results / 'report.html'}" in project.output


def test_the_report_says_why_its_laser_parts_are_empty(local):
    with opened(local[0].results / "report.html") as page:
        assert "no laser ranging" in page.inner_text("#fig11_slr")
        assert [page.locator(what).count() for what in ("img", "#simulated", ".published")] == [
            14,
            0,
            0,
        ]


def gps1b(obs):
    records = np.zeros(len(obs), LAYOUTS["GPS1B"])
    records["second"], records["satellite"], records["prn"] = (
        (obs.time_ns - J2000_NS) // SECOND_NS,
        "A",
        obs.prn,
    )
    records["products"], records["flags"] = 0x0FFF, 3 * obs.lost_lock
    records["p1"], records["p2"], records["phase1"], records["phase2"] = (
        obs.code1_m,
        obs.code2_m,
        obs.phase1_m,
        obs.phase2_m,
    )
    records["snr1"] = records["snr2"] = np.array([0, 0, 1, 3, 5, 10, 50, 100, 500, 900])[
        obs.strength
    ]
    return write_level1b(
        "GPS1B", records[np.argsort(obs.time_ns, kind="stable")], name="GPS1B", agency="NASA"
    )


def test_the_day_repacked_as_level1b_and_served_gives_the_same_orbit(local, data, server, tmp_path):
    content, buffer = gps1b(load(roles.OBSERVATIONS, data / DAY / "graa0800.07o.gz")), io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=1) as tarball:
        member = tarfile.TarInfo("GPS1B_2007-03-21_A_02.dat")
        member.size = len(content)
        tarball.addfile(member, io.BytesIO(content))
    server.put(
        "isdc-data.gfz.de/grace/Level-1B/JPL/INSTRUMENT/RL02/2007/grace_1B_2007-03-21_02.tar.gz",
        buffer.getvalue(),
    )
    for ours, theirs in (
        ("cod14193.sp3.gz", "igs14193.sp3.Z"),
        ("cod14193.clk.gz", "igs14193.clk_30s.Z"),
    ):
        packed = ncompress.compress(gzip.decompress((data / DAY / ours).read_bytes()))
        server.put(f"igs.bkg.bund.de/root_ftp/IGS/products/orbits/1419/{theirs}", packed)
    server.put(
        "files.igs.org/pub/station/general/pcv_archive/igs05_1627.atx.gz",
        (data / DAY / "igs05_1402.atx.gz").read_bytes(),
    )
    served = Project(
        tmp_path / "served-day",
        satellites=["grace-a"],
        start="2007-03-21",
        end="2007-03-22",
        hosts={"*": server.url},
    )
    served.tables()
    for name in (
        f"{method}/grace-a/2007-03-21T{hour}/orbit"
        for method in ("paper", "refined")
        for hour in ("00", "12")
    ):
        first, second = (
            project.frame(name).set_index("time_gps")[["x_m", "y_m", "z_m"]]
            for project in (local[0], served)
        )
        assert len(first) > 1400
        print(name, rms(length((first - second).to_numpy())))
        assert rms(length((first - second).to_numpy())) <= 0.002


def test_make_real_day_fetches_the_public_copy_by_its_hashes(local, data, server, tmp_path):
    folder = "tapyu/glab/e9c50787c23709222eadce958846a4eb13cd1845/FILES/TUT6"
    for path in (data / DAY).iterdir():
        server.put(f"raw.githubusercontent.com/{folder}/{path.name}", path.read_bytes())
    project = Project(tmp_path / "public", campaign=DAY, hosts={"*": server.url})
    project.command()
    # The Makefile's own recipe, with this environment in place of a new one.
    recipe = ["make", "-f", REPOSITORY / "Makefile", "-o", ".venv/with-kinorb", "real-day"]
    options = f"OPTIONS=test.yaml -- results/{DAY}/monthly.parquet"
    project.run([*recipe, f"BIN={Path(SNAKEMAKE).parent}", options])
    assert len(server.requests) == 5
    assert project.frame("arcs")["rms_3d_m"].equals(local[0].frame("arcs")["rms_3d_m"])


def test_a_wrong_local_file_is_noticed_and_named(local):
    project, folder, command = local
    clocks = gzip.decompress((folder / "cod14193.clk.gz").read_bytes())
    (folder / "cod14193.clk.gz").write_bytes(clocks.replace(b" 2007 03 21 ", b" 2007 03 25 "))
    output = project.run(command, fails=True)
    assert "no arc of the campaign could be solved" in output
    assert (
        "cod14193.clk.gz: it covers 2007-03-25T00:00:00 to 2007-03-25T23:59:30, not 2007-03-21"
        in output
    )
    assert not (project.results / "monthly.parquet").exists()


def example(data, folder, name, *changes):
    project = Project(folder, campaign=name)
    files = ["--configfile", f"config/examples/{name}.yaml"]
    return project, [SNAKEMAKE, "--cores", "2", *files, "--config", f"data_dir={data}", *changes]


def test_arcs_of_four_hours_join_and_their_jumps_are_measured_and_marked(data, tmp_path):
    project, command = example(data, tmp_path, DAY, "arc_hours=4", "methods=refined")
    project.run([*command, "--", "tables"])
    jumps = project.frame("arcs")[1:]
    assert jumps["joint_from"].tolist() == ["overlap"] * 5
    assert rms(jumps["joint_m"].to_numpy()) <= 0.017
    assert project.frame("checks").set_index("check")["status"]["joints"] == "passed"
    day = (project.results / "refined/grace-a/daily/2007-03-21.sp3").read_text().splitlines()
    assert sum(line.startswith("PL") and line[74:75] == "E" for line in day) == 5
    times, matrix = kinorb.orbit_covariance(
        project.results / "refined/grace-a/2007-03-21T04", end="2007-03-21T04:10"
    )
    assert (len(times), matrix.shape) == (20, (60, 60))


def test_the_reduced_dynamic_example_checks_itself_without_a_reference(data, tmp_path):
    project, command = example(data, tmp_path, f"{DAY}-dynamic")
    project.run([*command, "--", "tables"])
    arc = project.frame("arcs").set_index("method").loc["reduced-dynamic"]
    orbit = kinorb.read_table(
        project.results / "reduced-dynamic/grace-a/2007-03-21T00/orbit.parquet"
    )
    assert (arc["status"], orbit.metadata["warnings"]) == ("ok", [])
    assert arc["rms_3d_m"] <= 0.027
    assert arc["usable_share"] > 0.98
    assert "\nVL" in (project.results / "reduced-dynamic/grace-a/daily/2007-03-21.sp3").read_text()

    solved = written(project, "re*/*/2007*/orbit.parquet")
    project.run([*command, "sources={reference: {mirrors: []}}"])
    assert written(project, "re*/*/2007*/orbit.parquet") == solved
    arc = project.frame("arcs").set_index("method").loc["reduced-dynamic"]
    assert np.isnan(arc["rms_3d_m"])
    assert 0.005 < arc["check_3d_m"] < 0.03
    assert "minus reduced-dynamic" in (project.results / "report.html").read_text()


def test_the_cosmic_example_uses_both_constellations_and_checks_itself(data, tmp_path):
    project, command = example(data, tmp_path, "cosmic2-2022-01-20")
    project.run(command)
    arcs = project.frame("arcs").set_index("method")
    assert arcs["status"].tolist() == ["ok", "ok"]
    assert arcs.loc["refined", "constellations"] == "GLONASS, GPS"
    assert arcs.loc["refined", "epochs_usable"] >= 1300
    assert arcs.loc["reduced-dynamic", "check_3d_m"] <= 0.10
    assert (project.results / "report.html").is_file()
