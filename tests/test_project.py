"""The project's own promises: its layers, its environments and its docs."""

import ast
import inspect
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import kinorb
from benchmarks.common import KINORB
from kinorb import settings
from kinorb.campaign import config
from kinorb.campaign.config_files import read_config
from kinorb.campaign.scaffold import write_project
from kinorb.models.satellites import satellite_named
from kinorb.preprocess import reasons
from tests.support.project import REPOSITORY

LAYERS = [
    "errors",
    "process",
    "project",
    "settings",
    "geodesy",
    "formats",
    "models",
    "preprocess",
    "solve",
    "dynamics",
    "validate",
    "pipeline",
    "archives",
    "report",
    "campaign",
    "simulate",
    "cli",
]
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


def page(name):
    return (REPOSITORY / name).read_text()


def blocks(name, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page(name))


def anchors(path):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
    return {re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings}


def test_imports_run_one_way():
    package, checked = REPOSITORY / "workflow/kinorb", 0
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if layer in LAYERS else []:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kinorb."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), path
                checked += 1
    assert checked > 300


def test_campaign_stays_a_small_part_that_the_python_functions_do_not_load():
    package = REPOSITORY / "workflow/kinorb"
    lines = {path: path.read_text().count("\n") for path in package.rglob("*.py")}
    own = sum(count for path, count in lines.items() if path.is_relative_to(package / "campaign"))
    assert own <= sum(lines.values()) / 5
    script = "import sys; from kinorb import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "kinorb.pipeline.kband" in loaded
    assert not [name for name in loaded if name.startswith("kinorb.campaign")]


def test_the_conda_file_and_the_pins_agree_with_the_packages_requirements():
    project = tomllib.loads(page("pyproject.toml"))["project"]
    *conda, pip = yaml.safe_load(page("envs/environment.yaml"))["dependencies"]
    assert sorted(conda + pip["pip"]) == sorted(
        [*project["dependencies"], "pip", f"python{project['requires-python']}"]
    )
    pins = {
        canonicalize_name(name): version
        for name, version in re.findall(r"(?m)^([\w.-]+)==(.*)", page("envs/requirements.txt"))
    }
    for requirement in map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]
    ):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_reference_pages_are_current():
    assert settings.reference_tables() in page("docs/settings.md")
    assert config.reference_tables() in page("docs/configuration.md")
    for name in kinorb.__all__:
        assert f"`{name}" in page("docs/python.md")
    for why in list(reasons.Reason)[1:]:
        assert str(reasons.reason_labels(why)) in page("docs/tables.md")


def test_the_public_functions_keep_their_arguments():
    promised = {
        "solve_orbit": "satellite obs orbits antex clocks attitude offsets antenna_map "
        "satellite_data method settings start end out",
        "compare_orbit": "orbit reference out",
        "slr_residuals": "orbit satellite normal_points stations eccentricities post_seismic "
        "ocean_loading data_handling attitude offsets satellite_data settings out",
        "read_table": "file",
    }
    for name, arguments in promised.items():
        assert set(arguments.split()) <= set(inspect.signature(getattr(kinorb, name)).parameters)


def test_the_readme_names_every_page_and_the_architecture_every_part():
    for path in PAGES[1:]:
        assert f"](docs/{path.name})" in page("README.md")
    for layer in LAYERS:
        assert f"`{layer}`" in page("docs/architecture.md").partition("## The rules")[0]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", path.read_text()):
        assert (path.parent / target).is_file()
        assert not anchor or anchor in anchors(path.parent / target)


def test_the_yaml_examples_are_valid(tmp_path):
    (tmp_path / "c.yaml").write_text(*blocks("docs/configuration.md", "yaml"))
    assert read_config([tmp_path / "c.yaml"], {}).method("refined").solver.min_elevation_deg == 5
    assert (
        satellite_named("my-leo", yaml.safe_load(*blocks("docs/your-own-data.md", "yaml"))).sp3_id
        == "L47"
    )


@pytest.mark.snakemake
def test_the_examples_run_as_written_on_the_real_files(data, tmp_path):
    write_project(tmp_path)
    for name, path in {path.name: path for path in data.glob("*/*")}.items():
        (tmp_path / name).symlink_to(path)
    environment = os.environ | {
        "PATH": f"{Path(KINORB).parent}:{os.environ['PATH']}",
        "DATA": str(data),
    }
    scripts = [
        ("bash", "-ec", blocks("README.md", "sh")[-1]),
        ("python", "-c", *blocks("docs/python.md", "python")),
    ]
    for name in ("your-own-data", "satellites", "export", "k-band", "reduced-dynamic"):
        scripts += [("bash", "-ec", block) for block in blocks(f"docs/{name}.md", "sh")]
    for command in scripts:
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    written = [
        "day/figures/differences.png",
        "arc/figures/sky.pdf",
        "first/orbit.parquet",
        "grace-b.kin",
        "laser/slr_residuals.parquet",
        "kband/kband_residuals.parquet",
        "dynamic/check.parquet",
        "results/grace-a-2007-03-21/report.html",
    ]
    assert all((tmp_path / name).is_file() for name in written)
    dynamic = kinorb.read_table(tmp_path / "dynamic/orbit.parquet")
    assert dynamic.metadata["kind"] == "reduced-dynamic"
    folders = ("results/*", "day", "dynamic", "laser", "kband")
    tables = [path for folder in folders for path in tmp_path.glob(f"{folder}/*.parquet")]
    for path in tables:
        for column in kinorb.read_table(path).columns:
            assert f"`{column}`" in page("docs/tables.md"), path
