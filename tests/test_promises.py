"""The two promises: programs written against a release keep working, and what it stored opens.

Each release runs here from the repository's history. Add a commit to RELEASES when one is made.
"""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import kinorb
from benchmarks.common import SNAKEMAKE
from kinorb.cli.main import main
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.project import REPOSITORY
from tests.support.server import Archive

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("promises")]
RELEASES = ["0be840a", "b7e7e51", "0503a9f"]
MAP_NODES = {"0be840a": (2, 37, 10), "b7e7e51": (2, 73, 19), "0503a9f": (2, 73, 19)}
TABLES = "results/kept/monthly.parquet"
# Every key of the configuration, as the first release knew them.
CONFIG = {
    "campaign": "kept",
    "satellites": ["grace-a", "grace-b"],
    "start": "2008-02-01T06:00",
    "end": "2008-02-01T18:00",
    "arc_hours": 6,
    "methods": ["paper", "refined"],
    "settings": {"refined": {"map_step_deg": 10}, "slr": {"outlier_sigmas": 4}},
    "series": "igs-final",
    "slr": True,
    "antenna_map_arcs": 2,
    "antenna_maps": {},
    "satellite_data": {"grace-a": {"pitch_deg": 0.92, "level1b_letter": "A"}},
    "data_dir": "",
    "sources": {"ocean_loading": {"mirrors": [], "names": ["a.blq"], "long_names": []}},
    "download": {"connections": 2, "timeout_s": 20, "retries": 0, "backoff_s": 0},
    "simulate": False,
}
# What a release offers: its names, arguments, flags, settings and keys.
SURFACE = """
import inspect, json, kinorb
from kinorb.campaign import config
from kinorb.cli.main import build_parser
from kinorb.settings import METHODS, Laser

names = {name: getattr(kinorb, name) for name in kinorb.__all__}
surface = [f"name {name}" for name in names]
for name, function in names.items():
    taken = inspect.signature(function).parameters if inspect.isfunction(function) else {}
    for place, one in enumerate(taken.values()):
        where = "" if one.kind is one.KEYWORD_ONLY else place
        surface.append(f"{name}({one.name}{where})")
        if one.default is not one.empty:
            surface.append(f"{name}({one.name}={one.default!r})")
        surface += [f"required {name} {one.name}"] * (one.default is one.empty)
for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
    for one in parser._actions:
        surface.append(f"kinorb {name} {one.option_strings or one.dest} {one.nargs} {one.default}")
        surface += [f"required {name} {one.dest}"] * one.required
surface += [f"setting {name} {key}" for name, one in METHODS.items() for key in one.values()]
surface += [f"setting slr {key}" for key in vars(Laser())]
for model in (config.Config, config.Downloading, config.Source, config.Mirror):
    surface += [f"key {model.__name__} {key}" for key in model.model_fields]
print(json.dumps(surface))
"""
PROGRAM = """
import json, pathlib, sys, kinorb

def one(pattern):
    return sorted(pathlib.Path(sys.argv[1]).rglob(pattern))[0]

tarball, stations = one("grace_1B_2008-02-01*"), one("SLRF*")
result = kinorb.solve_orbit(
    satellite="grace-a", obs=tarball, attitude=[tarball], orbits=[one("igs14645.sp3*")],
    clocks=one("igs14645.clk*"), antex=one("*.atx"), start="2008-02-01T06:00",
    end="2008-02-01T18:00", settings={"min_elevation_deg": 5}, out=sys.argv[2],
)
differences = kinorb.compare_orbit(result.orbit, tarball, out=sys.argv[2])
ranges = kinorb.slr_residuals(
    sys.argv[2], satellite="grace-a", normal_points=one("gracea.200802"), stations=stations,
    eccentricities=stations, out=sys.argv[2],
)
assert isinstance(result, kinorb.Result) and isinstance(ranges, kinorb.Table)
assert len(result.residuals.to_pandas()) == len(result.residuals) > len(result.dropped)
try:
    kinorb.read_table(stations)
except kinorb.InputError as error:
    assert (error.file, error.line) == (str(stations), 1) and error.cause
print(json.dumps([differences.metadata["summary"]["rms_3d_m"], int(result.orbit["usable"].sum())]))
"""


class Release:
    """A campaign folder as a release made it, with the archive that it was fetched from."""

    def __init__(self, commit, root, server):
        self.folder, self.server, self.code = root / "campaign", server, root / "code"
        self.commit = commit
        packed = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, capture_output=True)
        if packed.returncode:
            pytest.skip(f"needs commit {commit} in the repository's history")
        self.code.mkdir()
        subprocess.run(["tar", "-xf", "-"], input=packed.stdout, cwd=self.code, check=True)
        self.folder.mkdir()
        self.run(sys.executable, "-m", "kinorb", "init", ".", old=True)
        config = yaml.safe_dump(CONFIG | {"hosts": {"*": server.url}})
        (self.folder / "config/config.yaml").write_text(config)
        self.run(sys.executable, "-m", "kinorb", "simulate", "--out", server.folder, old=True)
        self.run(SNAKEMAKE, "--cores", "2", TABLES, old=True)

    def run(self, *command, old=False, fails=False):
        variables = os.environ | ({"PYTHONPATH": str(self.code / "workflow")} if old else {})
        done = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True
        )
        assert bool(done.returncode) == fails, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stderr if fails else done.stdout


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    root = tmp_path_factory.mktemp("release")
    with Archive(root / "served") as server:
        yield Release(request.param, root, server)


def shapes(folder):
    """Each table's columns with their kinds, and the keys of its metadata and summary."""
    found = set()
    for path in folder.rglob("*.parquet"):
        table, name = kinorb.read_table(path), str(path.relative_to(folder))
        found |= {(name, key, column.dtype.kind) for key, column in table.columns.items()}
        found |= {(name, key) for key in [*table.metadata, *table.metadata.get("summary", ())]}
    return found


def test_every_name_argument_flag_setting_and_key_is_still_there(release):
    then, now = (
        set(json.loads(release.run(sys.executable, "-c", SURFACE, old=old)))
        for old in (True, False)
    )
    assert len(then) > 200
    # What was required may have become optional.
    assert {line for line in then - now if not line.startswith("required")} == set()
    known = {line.split()[1] for line in then if line.startswith(("name", "kinorb"))}
    assert not [
        line for line in now - then if line.startswith("required") and line.split()[1] in known
    ]


def test_a_program_against_the_release_runs_and_gets_the_same_tables(release):
    (rms_then_m, epochs_then), (rms_now_m, epochs_now) = (
        json.loads(release.run(sys.executable, "-c", PROGRAM, release.server.folder, out, old=old))
        for out, old in (("then", True), ("now", False))
    )
    assert rms_now_m < 1.2 * rms_then_m < 0.03
    assert epochs_now > 0.99 * epochs_then
    assert shapes(release.folder / "then") - shapes(release.folder / "now") == set()
    then = str(release.folder / "then")
    assert main(["plot", then]) == 0
    assert main(["export", then, "--format", "kin", "--out", f"{then}/orbit.kin"]) == 0


def test_its_tables_and_antenna_maps_open_whole(release):
    results = release.folder / "results/kept"
    tables = list(results.rglob("*.parquet"))
    assert len(tables) > 40
    for path in tables:
        ours, theirs = kinorb.read_table(path).to_pandas(), pd.read_parquet(path)
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    (antenna,) = load(roles.ANTENNA_MAP, results / "refined/grace-a/antenna_map.atx").antennas
    assert antenna.variation_m.shape == MAP_NODES[release.commit]
    assert antenna.variation_m.any()


def test_its_folder_runs_on_or_says_what_to_do_and_fetches_nothing_again(release):
    folder, results = release.folder, release.folder / "results/kept"
    has_rules = (folder / "workflow/rules").exists()  # of its own, as in the first release
    edited = [folder / "workflow/profiles/slurm/config.yaml"]
    if has_rules:
        edited.append(folder / "workflow/rules/solve.smk")
    for path in edited:
        path.write_text(f"# mine\n{path.read_text()}")
    then, served = shapes(results), release.server.folder
    paper = results / "paper/grace-a/2008-02-01T06/orbit.parquet"
    positions = pd.read_parquet(paper, columns=["time_gps", "x_m", "y_m", "z_m"])
    release.server.requests.clear()
    if has_rules:
        said = release.run(SNAKEMAKE, "--cores", "2", fails=True)
        assert [line for line in said.splitlines() if "`kinorb init .`" in line]
        assert "Traceback" not in said
    else:
        release.run(SNAKEMAKE, "--cores", "2", TABLES)
        now = pd.read_parquet(paper, columns=list(positions))
        pd.testing.assert_frame_equal(now, positions, atol=1e-6, rtol=0)

    own = [*edited, *folder.glob("config/**/*.yaml"), *folder.glob("res*/**/*")]
    before = {path: path.read_bytes() for path in own if path.is_file()}
    said = release.run(sys.executable, "-m", "kinorb", "init", ".")
    assert ("solve.smk has your changes" in said) == has_rules
    assert {path: path.read_bytes() for path in before} == before
    profile = "profiles/default/config.yaml"
    assert (folder / profile).read_text() == (REPOSITORY / profile).read_text()

    output = release.run(SNAKEMAKE, "--cores", "2")
    assert not [path for path, _ in release.server.requests if (served / path[1:]).exists()]
    assert ("kept without KBR1B" in output) == has_rules
    assert "kinorb refresh --lacking" in output
    assert set(pd.read_parquet(results / "arcs.parquet")["status"]) == {"ok"}
    assert then - shapes(results) == set()
    assert (results / "refined/grace-a/antenna_map.atx").is_file()
