"""What a user of the Python interface sees: docstrings, examples, help(), dir() and printing."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import kinorb
from kinorb import Result, Table
from kinorb.pipeline import roles, tables

FUNCTIONS = [name for name in kinorb.__all__ if inspect.isfunction(getattr(kinorb, name))]
WITH_ARGUMENTS = [name for name in FUNCTIONS if inspect.signature(getattr(kinorb, name)).parameters]


def sections(thing):
    """Return the text under each heading of a docstring in NumPy's style."""
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described_names(section):
    """Return the names in a section that have a type and, on the next line, a description."""
    return re.findall(r"(?m)^(\w+) : \S.*\n {4}\S", section)


def modules_loaded_by(script):
    script += "; import sys; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", script], text=True).split()


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_a_function_describes_its_arguments_result_and_errors_with_an_example(name):
    function = getattr(kinorb, name)
    found = sections(function)
    assert described_names(found["Parameters"]) == list(inspect.signature(function).parameters)
    assert found["Returns"].strip()
    assert "InputError" in found["Raises"]
    assert f"kinorb.{name}(" in found["Examples"]


def test_a_result_describes_each_of_its_tables():
    assert described_names(sections(Result)["Attributes"]) == [f.name for f in fields(Result)]


def test_the_examples_run_on_the_real_files(data, tmp_path, monkeypatch):
    for name, path in {path.name: path for path in data.glob("*/*")}.items():
        (tmp_path / name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False)
    # The example of solve_orbit writes the folder that others read.
    for name in sorted(FUNCTIONS, key=lambda name: name != "solve_orbit"):
        text = inspect.getdoc(getattr(kinorb, name))
        report = []
        example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
        assert not runner.run(example, out=report.append).failed, "".join(report)
    assert (tmp_path / "grace-a.kin").is_file()


@pytest.mark.parametrize("name", [*FUNCTIONS, "Result"])
def test_help_shows_no_expanded_types(name):
    shown = pydoc.plain(pydoc.render_doc(getattr(kinorb, name)))
    assert not re.findall(r"PathLike|collections\.abc|numpy\.|kinorb\.\w+\.\w+\.[A-Z]", shown)


def test_help_shows_the_short_names_of_types():
    shown = pydoc.plain(pydoc.render_doc(kinorb.solve_orbit))
    assert "obs: 'Files'" in shown
    assert "-> 'Result'" in shown


def test_dir_lists_the_public_names_without_importing_them():
    assert [name for name in dir(kinorb) if not name.startswith("__")] == sorted(kinorb.__all__)
    loaded = modules_loaded_by("import kinorb; assert 'solve_orbit' in dir(kinorb)")
    assert not {"numpy", "kinorb.pipeline"} & set(loaded)


def test_a_result_prints_in_a_few_lines():
    metadata = {
        "satellite": "grace-a",
        "method": "refined",
        "start": "2007-03-21T06:00:00",
        "end": "2007-03-21T09:00:00",
        "warnings": ["a long text"] * 1000,
    }
    result = Result(
        orbit=Table({"usable": np.arange(360) >= 2}, metadata),
        residuals=Table({"used": np.arange(3000) >= 100}, metadata),
        dropped=Table({"prn": np.array([5])}, metadata),
        covariance=Table({"weight": np.ones(2900)}, metadata),
    )
    assert str(result) == repr(result)
    assert repr(result).splitlines() == [
        "Result: grace-a, refined, 2007-03-21T06:00:00 to 2007-03-21T09:00:00",
        "  orbit       360 rows, 358 usable",
        "  residuals   3000 rows, 2900 used",
        "  dropped     1 row",
        "  covariance  2900 rows",
    ]


def test_a_result_of_empty_tables_prints_too():
    lines = repr(Result(Table({}), Table({}), Table({}))).splitlines()
    assert lines[:2] == ["Result", "  orbit       0 rows"]


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_time_gps_of_any_unit_is_read_as_nanoseconds(unit):
    table = Table({"time_gps": np.array(["1970-01-01T00:00:30"], dtype=f"datetime64[{unit}]")})
    assert tables.gps_time_ns(table).tolist() == [30_000_000_000]


def test_only_one_function_turns_time_gps_into_nanoseconds():
    code = "".join(path.read_text() for path in Path(tables.__file__).parent.glob("*.py"))
    assert code.count('["time_gps"].astype(') == 1


def test_a_rare_reader_is_imported_late_and_does_not_pose_as_its_formats_module():
    assert "kinorb.formats.blq" not in modules_loaded_by("import kinorb.pipeline.roles")
    assert [read.__module__ for read in roles.OCEAN_LOADING.readers.values()] == [roles.__name__]
