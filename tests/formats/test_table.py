"""How the public `Table` prints, and the example in its docstring."""

import doctest

import numpy as np
import pytest

from kinorb import Table
from kinorb.formats import parquet


def test_a_table_prints_its_size_and_names_but_no_values():
    table = Table({"x_m": np.full(8640, 7.5), "y_m": np.zeros(8640)}, {"frame": "IGS05"})
    expected = "Table of 8,640 rows and 2 columns\n  columns: x_m, y_m\n  metadata: frame"
    assert str(table) == repr(table) == expected


def test_an_empty_table_prints():
    assert repr(Table({})) == "Table of 0 rows and 0 columns\n  columns: none\n  metadata: none"


@pytest.mark.parametrize(
    "stem", ["sigma", "x" * 300, "two\nlines"], ids=["short", "long", "broken"]
)
def test_any_table_prints_in_under_12_lines_of_100_characters(stem):
    names = [f"{stem}_{number}" for number in range(2000)]
    lines = repr(Table(dict.fromkeys(names, np.zeros(1)), dict.fromkeys(names, 0))).splitlines()
    assert lines[0] == "Table of 1 row and 2,000 columns"
    assert len(lines) < 12
    assert max(map(len, lines)) <= 100
    assert sum(line.endswith("...") for line in lines) == 2


def test_the_example_in_the_docstring_runs():
    results = doctest.testmod(parquet)
    assert results.attempted > 0
    assert results.failed == 0


def test_tables_are_equal_if_their_values_and_metadata_are():
    def table(x_m=(1.0, np.nan), reason=("", "weak signal"), frame="IGS05"):
        return Table({"x_m": np.array(x_m), "reason": np.array(reason)}, {"frame": frame})

    assert table() == table()
    others = [table(x_m=(1.0, 2.0)), table(x_m=(1.0,)), table(reason=("", "")), table(frame="")]
    assert table() not in [*others, Table({}), "table"]
