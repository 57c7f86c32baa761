"""The reduced-dynamic orbit and its check, in the report and in `kinorb plot`."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest

import kinorb
from benchmarks.dynamics import gravity_file, with_wrong_antenna
from kinorb.campaign.summarize import summarize_month
from kinorb.formats.parquet import write_parquet
from kinorb.pipeline import roles
from kinorb.pipeline.compare import empty_differences
from kinorb.pipeline.dynamic import fit_stored_arc
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load
from kinorb.pipeline.orbits import open_orbit
from kinorb.report import figures
from kinorb.report.monthly_table import monthly_tables
from kinorb.report.page import _read_figure_data, report_files
from kinorb.report.single import plot_folder
from kinorb.report.tables import table_files
from tests.support.months import Month
from tests.support.orientation import older_table

SPAN = {"start": "2007-03-21T03:00:00", "end": "2007-03-21T09:00:00"}


@pytest.fixture(scope="module")
def arcs(real, tmp_path_factory):
    """Six real hours with the antenna 7 cm wrong, and no reference orbit."""
    root = tmp_path_factory.mktemp("campaign")
    folders = {method: root / method for method in ("refined", "reduced-dynamic")}
    wrong = with_wrong_antenna(root, "grace-a", 0.07)
    result = kinorb.solve_orbit(**real["grace-a"][0] | SPAN, satellite_data=wrong)
    result.orbit.metadata.update(status="ok", series="code")
    publish(result.files(folders["refined"]))
    with pytest.warns(kinorb.KinorbWarning, match="radial offset"):
        result = fit_stored_arc(folders["refined"], load(roles.GRAVITY, gravity_file()))
    publish(result.files(folders["reduced-dynamic"]))
    for folder in folders.values():
        nothing = empty_differences(open_orbit(folder), "there is no reference orbit")
        publish({folder / "differences.parquet": write_parquet(nothing)})
    return folders


def test_without_a_reference_the_check_stands_where_the_comparison_would(arcs, tmp_path):
    inputs = Month("2007-03-21", methods=(), offsets_m={}, kband_m={}).inputs(tmp_path)
    own = {(method, "grace-a"): [folder] for method, folder in arcs.items()}
    tables = summarize_month(replace(inputs, arcs=own, **SPAN))
    assert {table.metadata["kind"] for table in tables.values()} == {
        "kinematic and reduced-dynamic"
    }
    kinematic, dynamic = tables["arcs"].to_pandas().to_dict("records")
    assert (kinematic["kind"], dynamic["kind"]) == ("kinematic", "reduced-dynamic")
    assert dynamic["height_offset_m"] == pytest.approx(0.07, abs=0.02)
    assert 0.004 < dynamic["check_noise_m"] < dynamic["check_3d_m"] < 0.03
    checks = tables["checks"].to_pandas().set_index("check")
    assert checks["status"]["against forces"] == "passed"
    assert checks["status"]["height offset"] == "failed"
    assert "forces cannot explain" in checks["cause"]["height offset"]
    assert not len(tables["summary/world"])

    publish(table_files(tables, tmp_path))
    files = report_files(tmp_path, tmp_path)
    page, text = (files[tmp_path / name].decode() for name in ("report.html", "summary.txt"))
    assert "Kinematic and reduced-dynamic orbits" in page
    for name in ("fig08_differences", "fig09_difference_rms", "fig10_rms_3d", "forces"):
        assert f'<figure id="{name}">' in page
    assert page.count("without a reference orbit") >= 3
    assert f"{100 * dynamic['height_offset_m']:+.1f} |" in text
    assert max(map(len, text.splitlines())) <= 100
    drawn = figures.FIGURES["fig07_residual_rms"]
    figure = drawn.function(_read_figure_data(tmp_path), *drawn.curves)
    assert [one.get_text() for one in figure.texts] == ["Kinematic and reduced-dynamic"]


def test_with_an_old_table_of_earth_orientation_the_height_is_not_judged(arcs, tmp_path):
    folder = tmp_path / "reduced-dynamic"
    with older_table("2006-09-22"), pytest.warns(kinorb.KinorbWarning, match="Earth orientation"):
        result = fit_stored_arc(arcs["refined"], load(roles.GRAVITY, gravity_file()))
    publish(result.files(folder))
    shutil.copy(arcs["refined"] / "differences.parquet", folder)
    inputs = Month("2007-03-21", methods=(), offsets_m={}, kband_m={}).inputs(tmp_path)
    tables = summarize_month(
        replace(inputs, arcs={("reduced-dynamic", "grace-a"): [folder]}, **SPAN)
    )
    check = tables["checks"].to_pandas().set_index("check").loc["height offset"]
    assert check["status"] == "not made"
    assert "astropy-iers-data" in check["cause"]
    assert tables["monthly"].to_pandas()["height_offset_m"].isna().all()
    assert tables["monthly"].metadata["earth_orientation"].endswith("measured to 2006-09-22")


def test_the_true_over_the_formal_error_shows_though_there_is_no_white_part():
    row = {"month": "2007-03", "satellite": "grace-a", "method": "reduced-dynamic"}
    monthly = pd.DataFrame([row | {"true_to_formal": 1.79, "true_to_noise": float("nan")}])
    (table,) = monthly_tables(monthly, SPAN | {"simulated": False})
    assert ["Ratio of true to formal error", "1.79"] in table.rows


def test_plot_draws_the_check(arcs):
    names = {path.stem for path in plot_folder(arcs["reduced-dynamic"])}
    assert names == {"check", "residuals", "sky", "dropped"}
