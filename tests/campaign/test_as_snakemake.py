"""What a user of Snakemake expects of a workflow, on a span over two months."""

import ast
import re
import shutil
import subprocess
import threading
from importlib.metadata import version

import pytest

import kinorb
from kinorb.formats.parquet import write_parquet
from tests.support.project import REPOSITORY, Project, jobs
from tests.support.server import Archive

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("as snakemake")]
CONFIG = {
    "satellites": ["grace-a"],
    "methods": ["paper"],
    "start": "2008-01-31T18:00",
    "end": "2008-02-01T06:00",
    "arc_hours": 6,
    "slr": False,
}
ARC = "paper/grace-a/2008-02-01T00"
MODULE = """
import kinorb

module orbits:
    snakefile: kinorb.workflow_rules()
    config: config
    prefix: "kin"

use rule * from orbits as kin_*
"""


@pytest.fixture(scope="module")
def two_months(tmp_path_factory):
    root = tmp_path_factory.mktemp("two months")
    with Archive(root / "served") as server:
        project = Project(root / "project", **CONFIG, hosts={"*": server.url})
        project.kinorb("simulate", "--out", server.folder)
        project.snakemake("--until", "solve")
        project.until_solve = project.jobs
        project.tables()
        subprocess.run(["cp", "-a", project.folder, root / "saved"], check=True)
        yield project


@pytest.fixture
def project(two_months):
    config = dict(two_months.config)
    yield two_months
    two_months.config = config
    shutil.rmtree(two_months.folder)
    subprocess.run(
        ["cp", "-a", two_months.folder.with_name("saved"), two_months.folder], check=True
    )


def test_until_and_omit_from_stop_where_they_are_told(project):
    assert (project.until_solve["solve"], project.until_solve["compare"]) == (2, 0)
    shutil.rmtree(project.results)
    planned = project.planned("--omit-from", "solve")
    assert (planned["preprocess"], planned["solve"], planned["compare"]) == (2, 0, 0)


def test_delete_all_output_takes_every_result_and_no_download(project):
    downloads = sorted(project.folder.glob("resources/**/*"))
    assert f"{ARC}/orbit.parquet" in project.snakemake("--delete-all-output")
    assert not [path for end in ("parquet", "sp3") for path in project.results.rglob(f"*.{end}")]
    assert sorted(project.folder.glob("resources/**/*")) == downloads


def test_commands_threads_and_resources_reach_the_jobs(project):
    flags = "-p --set-threads compare=2 --set-resources compare:mem_mb=123 --forcerun compare"
    output = project.snakemake("--until", "compare", *flags.split())
    assert len(re.findall(r"compare\.compare .* threads=2 ", output)) == 2
    assert f"--input orbit results/grace-2008-02/{ARC}/orbit.parquet" in output
    assert len(re.findall(r"resources: .*mem_mb=123", output)) == 2


def test_the_docs_own_rule_runs_on_each_arc_and_follows_its_params_and_code(project):
    (rule,) = re.findall(
        r"(?s)```python\n(rule .*?)```", (REPOSITORY / "docs/campaign.md").read_text()
    )
    assert len(rule.splitlines()) <= 10
    snakefile = project.folder / "Snakefile"
    plain = snakefile.read_text()
    snakefile.write_text(f"{plain}\n{rule}")
    project.config["user"] = {"columns": ["time_gps", "x_m"]}
    project.snakemake("tables_as_csv")
    assert project.jobs == {"orbit_as_csv": 2, "tables_as_csv": 1}
    assert (project.results / ARC / "orbit.csv").read_text().startswith("time_gps,x_m\n")
    project.config["user"] = {"columns": ["time_gps", "y_m"]}
    assert "Params have changed" in project.snakemake("tables_as_csv", "--dry-run")
    project.config["user"] = {"columns": ["time_gps", "x_m"]}
    snakefile.write_text(f"{plain}\n{rule.replace('index=False', 'index=True')}")
    assert "Code has changed" in project.snakemake("tables_as_csv", "--dry-run")


def test_an_orbit_replaced_by_hand_is_compared_again_and_the_reason_says_so(project):
    path = project.results / ARC / "orbit.parquet"
    orbit = kinorb.read_table(path)
    moved = kinorb.Table(orbit.columns | {"z_m": orbit["z_m"] + 1}, orbit.metadata)
    path.write_bytes(write_parquet(moved))
    plan = project.tables("--dry-run")
    assert f"reason: Updated input files: results/grace-2008-02/{ARC}/orbit.parquet" in plan
    assert "Forced execution" not in plan
    summary = project.snakemake("tables", "--summary")
    assert re.search(rf"{ARC}/differences.parquet\t.*\tcompare\t.*update pending", summary)
    assert re.search(r"01-31T18/differences.parquet\t.*\tok\tno update", summary)
    project.tables()
    assert (project.jobs["solve"], project.jobs["compare"]) == (0, 1)
    assert project.frame("arcs")["rms_3d_m"].round(1).tolist() == [0, 1]


def edges(graph):
    names = dict(re.findall(r"(?m)^\s*id(\d+)\[(\w+)", graph.replace('"', "")))
    return {(names[a], names[b]) for a, b in re.findall(r"id(\d+) ?--> ?id(\d+)", graph)}


def test_the_graphs_show_the_jobs_and_the_docs_have_the_rule_graph(project, tmp_path):
    graph = project.snakemake("tables", "--dag")
    assert len(re.findall(r'label = "solve[^\]]*dashed', graph)) == 2
    drawn = Project(tmp_path, end="2008-02-02").snakemake("all", "--rulegraph", "mermaid-js")
    assert {("preprocess", "solve"), ("solve", "compare")} < edges(drawn)
    assert edges((REPOSITORY / "docs/architecture.md").read_text()) == edges(drawn)


def test_the_rules_serve_as_a_renamed_module_under_a_prefix(project):
    expected = project.frame("arcs")["rms_3d_m"].tolist()
    for name in ("results", "resources", "config"):
        shutil.rmtree(project.folder / name)
    (project.folder / "Snakefile").write_text(MODULE)
    project.snakemake("kin_tables")
    assert project.jobs["kin_solve"] == 2
    arcs = kinorb.read_table(project.folder / "kin/results/grace-2008-02/arcs.parquet")
    assert arcs["rms_3d_m"].tolist() == expected
    assert not [*project.folder.glob("res*")]
    shutil.rmtree(project.folder / ".snakemake")
    project.config["settings"] = {"paper": {"weighting": "sine"}}
    assert "--forcerun kin_preprocess " in project.snakemake("kin_tables", fails=True)


def test_a_module_without_a_configuration_takes_that_of_the_command_line(tmp_path):
    project = Project(tmp_path, campaign="mine", end="2008-02-02")
    (tmp_path / "Snakefile").write_text(MODULE.replace("    config: config\n", ""))
    assert "kin/results/mine/" in project.snakemake("kin_tables", "--dry-run")


def test_a_sites_resources_and_rate_limit_hold_beside_the_limit_on_connections(tmp_path, server):
    limited = {"start": "2008-01-30", "hosts": {"*": server.url}, "download": {"connections": 2}}
    project, serve = Project(tmp_path / "p", **CONFIG | limited), server.always
    project.kinorb("simulate", "--out", server.folder)
    (tmp_path / "site").mkdir()
    site = "resources: [mem_mb=8000]\nmax-jobs-per-timespan: 50/1s"
    (tmp_path / "site/config.yaml").write_text(site)
    waiting, most = [], []

    def slowly(handler):
        waiting.append(handler)
        threading.Event().wait(0.3 if "Level-1B" in handler.path else 0.01)
        most.append(len(waiting))
        waiting.remove(handler)
        serve(handler)

    server.always = slowly
    output = project.snakemake("download_all", "--profile", tmp_path / "site", "--verbose")
    if tuple(map(int, version("snakemake").split(".")[:2])) >= (9, 17):
        # In older versions, a job that is chosen alone gives back resources that it never took.
        assert max(most) == 2
    assert re.search("Resources before job selection: .*'mem_mb': 8000", output)
    allowed = re.findall(r"Resources before job selection: .*'_job_count': (\d+)", output)
    # What is left of each second's limit. The first line is printed before the limit is asked for.
    assert 40 <= max(map(int, allowed[1:])) <= 50


def test_the_first_arcs_are_solved_while_a_later_day_still_arrives(tmp_path, server):
    later = {"end": "2008-02-02T06:00", "hosts": {"*": server.url}, "download": {"connections": 1}}
    project, serve, seen = Project(tmp_path / "p", **CONFIG | later), server.always, []
    project.kinorb("simulate", "--out", server.folder)

    def slowly(handler):
        for _ in range(1000 * ("grace_1B_2008-02-02" in handler.path)):
            if (project.results / ARC / "orbit.parquet").exists():
                seen.append(handler.path)
                break
            threading.Event().wait(0.1)
        serve(handler)

    server.always = slowly
    project.snakemake("--until", "solve")
    assert seen
    assert jobs(project.tables("--dry-run"))["solve"] == 0


def test_nothing_private_of_snakemake_is_read_and_only_one_module_sets_anything():
    package = REPOSITORY / "workflow"
    sources = [*package.glob("kinorb/campaign/**/*.py"), *package.glob("snakemake_*/*.py")]
    for path in sources:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) != "self":
                assert not re.match("_[a-z]", node.attr) or owner == "os", owner
                assert isinstance(node.ctx, ast.Load) or path.stem == "snakemake_faults", owner
            elif isinstance(node, ast.Call):
                assert ast.unparse(node.func) not in ("setattr", "delattr")
    for path in [REPOSITORY / "Snakefile", *package.glob("rules/*.smk")]:
        assert not re.search(r"\._[a-z]|on(start|success|error)", path.read_text())
    for path in package.glob("profiles/*/*.yaml"):
        assert "rerun-triggers" not in path.read_text()
