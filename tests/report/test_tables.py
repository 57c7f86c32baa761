"""A month's tables, and a campaign's from those of its months."""

import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from kinorb.campaign.summarize import summarize_month
from kinorb.errors import KinorbError
from kinorb.formats.antex import Antenna, write_antex
from kinorb.formats.parquet import Table, write_parquet
from kinorb.geodesy.time import parse_time
from kinorb.report import gather
from kinorb.report.frames import bin_by_direction
from kinorb.report.gather import gather_arcs, gather_into
from kinorb.report.names import TABLE_NAMES
from kinorb.report.statistics import mark_poor_arcs
from kinorb.report.tables import as_csv, concatenate_tables, read_result, read_result_frame
from tests.support.months import METHODS, TWINS, Month
from tests.support.project import REPOSITORY

UNSOLVED = {"status": "no data", "reason": "no observations"}


def gather_and_read(folders, out):
    gather_into(folders, out)
    return {name: read_result(out, name) for name in TABLE_NAMES}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    raised = {"paper": 0, "refined": np.array([0.05, 0, 0]), "reference": 0}
    fixed = {("refined", "grace-a", 0): {"ambiguities_fixed": 18}}
    month = Month(offsets_m=raised, summary=fixed, passes=120)
    return month.tables(tmp_path_factory.mktemp("month"))


def test_the_control_has_rows_only_in_the_new_tables(tables):
    for name in ("arcs", "monthly", "slr_residuals", "slr_stations"):
        assert set(tables[name]["method"]) == set(METHODS)
    assert set(tables["kband_residuals"]["method"]) == {*METHODS, "reference"}
    offsets = tables["slr_offsets"].to_pandas().set_index(["satellite", "method"])["radial_m"]
    assert offsets["grace-b"].to_dict() == pytest.approx(
        {"paper": 0, "refined": 0.05, "reference": 0}, abs=0.005
    )
    assert tables["monthly"]["slr_reference_rms_m"] == pytest.approx(0.01, rel=0.1)


def test_kband_stands_on_the_rows_of_both_twins_and_is_pooled_over_points(tables):
    arcs, monthly = (tables[name].to_pandas() for name in ("arcs", "monthly"))
    assert list(arcs["kband_rms_m"]) == pytest.approx([0.03, 0.06] * 2 + [0.01, 0.02] * 2)
    assert list(arcs["kband_reference_rms_m"]) == pytest.approx([0.004, 0.008] * 4)
    assert list(arcs["kband_used_share"]) == [1, 0.5] * 4
    points = tables["kband_residuals"].to_pandas().query("method == 'paper'")["residual_m"]
    assert list(monthly["kband_rms_m"][:2]) == pytest.approx([np.sqrt((points**2).mean())] * 2)


def test_an_arc_without_kband_lowers_the_share_and_says_why(tmp_path):
    inputs = Month().inputs(tmp_path)
    for table in inputs.kband.values():
        arc = table.metadata["arcs"]["2008-02-01T12:00:00"]
        arc["reason"] = "the tarball lacks KBR1B"
        arc["summary"] = dict.fromkeys(arc["summary"], 0) | {"rms_m": None, "rms_before_m": None}
    monthly = summarize_month(inputs)["monthly"]
    assert (monthly["kband_rms_m"][0], monthly["kband_used_share"][0]) == (0.03, 0.5)
    assert monthly.metadata["kband_notes"][0] == "the tarball lacks KBR1B"


def test_the_share_of_ambiguities_fixed_by_arc_and_month(tables):
    assert list(tables["arcs"]["fixed_share"]) == [0, 0, 0, 0, 0.9, 0, 0, 0]
    assert list(tables["monthly"]["fixed_share"]) == [0, 0, 0.45, 0]


def test_every_column_is_documented(tables):
    page = (REPOSITORY / "docs/tables.md").read_text()
    columns = {c for name, table in tables.items() if "/" not in name for c in table.columns}
    assert [column for column in sorted(columns) if f"`{column}`" not in page] == []


def test_a_month_without_anything_has_the_same_tables_and_types(tables, tmp_path):
    month = Month(orbit=dict.fromkeys(METHODS, UNSOLVED), offsets_m={}, kband_m={})
    empty = month.tables(tmp_path)
    assert tuple(empty) == tuple(tables) == TABLE_NAMES
    for name in TABLE_NAMES:
        kinds = [{c: v.dtype.kind for c, v in t[name].columns.items()} for t in (empty, tables)]
        assert kinds[0] == kinds[1], name


def test_labels_come_from_the_arcs(tmp_path):
    made = {"series": "code-final", "frame": "IGS08", "settings": {"interval_s": 10.0}}
    about = Month(methods=("paper",), orbit={"paper": made}).tables(tmp_path)["arcs"].metadata
    assert (about["series"], about["frame"], about["simulated"]) == ("code-final", "IGS08", True)
    assert about["settings"]["paper"] == {"interval_s": 10.0}


@pytest.mark.parametrize(
    ("other", "named"),
    [({"series": "code-final"}, "series"), ({"settings": {"interval_s": 10.0}}, "interval_s")],
)
def test_a_mix_is_refused_among_arcs_and_among_months(tmp_path, other, named):
    with pytest.raises(KinorbError, match=f"grace-b/2008-02-01T12 differ in {named}"):
        Month(orbit={("paper", "grace-b", 1): other}).tables(tmp_path)
    months = [Month("2008-01-31", orbit=dict.fromkeys(METHODS, other)), Month()]
    with pytest.raises(KinorbError, match=f"2008-02 differ in {named}"):
        gather_into([month.written(tmp_path) for month in months], tmp_path)


def test_of_several_dated_maps_the_months_own_is_taken(tmp_path):
    edges_ns = [parse_time(f"2008-0{month}-01") for month in range(1, 5)]
    antennas = [
        Antenna(
            "MAP", "", np.zeros((2, 3)), np.arange(0.0, 91, 5), np.full((2, 73, 19), n / 1e3), span
        )
        for n, span in enumerate(pairwise(edges_ns), 1)
    ]
    (path := tmp_path / "maps.atx").write_bytes(write_antex(antennas, model="KINORB", comments=[]))
    inputs = replace(Month().inputs(tmp_path), maps={("refined", "grace-a"): path})
    nodes = summarize_month(inputs)["summary/antenna_maps"]
    assert nodes["variation_m"] == pytest.approx(np.full(73 * 19, 0.002))


def test_months_are_gathered_as_if_they_were_summed_up_at_once(tmp_path, monkeypatch):
    day = {"file": "2008-02-01.sp3", "name": "igs14645.sp3"}
    january = Month(
        "2008-01-31",
        compared={"paper": {"rms_3d_m": 0.08}},
        downloads=[day | {"needed": False}],
    )
    folders = [
        m.written(tmp_path) for m in (january, Month(arcs=4, downloads=[day | {"needed": True}]))
    ]
    tables = gather_and_read(folders, tmp_path)
    pd.testing.assert_frame_equal(gather_arcs(folders), read_result_frame(tmp_path, "arcs"))
    about = tables["arcs"].metadata
    assert (about["start"], about["end"]) == ("2008-01-31T00:00:00", "2008-02-03T00:00:00")
    assert len(about["inputs"]) == 3
    for name in ("checks", "slr_residuals", "slr_offsets", "kband_residuals", "summary/dropped"):
        whole = concatenate_tables(read_result(folder, name) for folder in folders)
        pd.testing.assert_frame_equal(tables[name].to_pandas(), whole.to_pandas())
        assert tables[name].metadata == about | {
            "time_scale": "UTC" if "time_utc" in whole.columns else "GPS"
        }
    assert list(tables["summary/downloads"]["needed"]) == [True]

    # Poor is against the campaign's median, which January's two arcs do not make.
    assert not read_result(folders[0], "arcs")["poor"].any()
    assert list(tables["arcs"]["poor"][:7]) == [True, True, False, False, False, False, True]
    assert list(tables["monthly"]["arcs_poor"]) == [2, 0, 2, 0, 0, 0, 0, 0]

    def first_series(name):
        return tables[name].to_pandas().query(f"method == 'paper' and satellite == '{TWINS[0]}'")

    at_once = bin_by_direction(
        read_result(arc, "residuals") for arc in tmp_path.glob("paper/grace-a/*")
    )
    merged = first_series("summary/sky").sort_values(["azimuth_deg", "elevation_deg"])[
        at_once.columns
    ]
    assert merged.to_numpy() == pytest.approx(at_once.to_numpy())
    assert first_series("summary/example_residuals")["time_gps"].min() == pd.Timestamp("2008-02-02")

    monkeypatch.setattr(gather, "MAX_KBAND_ROWS", 200)
    assert len(gather_and_read(folders[1:], tmp_path)["kband_residuals"]) == 300
    left = gather_and_read(folders, tmp_path)["kband_residuals"]
    assert (len(left), "months/*/" in left.metadata["reason"]) == (0, True)


def test_a_month_may_miss_a_column_only_if_it_has_no_rows_and_a_refusal_loses_nothing(tmp_path):
    months = [Month("2008-01-01", offsets_m={}), Month(), Month("2008-03-01")]
    folders, out = [month.written(tmp_path) for month in months], tmp_path / "out"

    def drop_a_column(folder):
        table = read_result(folder, "slr_residuals")
        del table.columns["azimuth_deg"]
        (folder / "slr_residuals.parquet").write_bytes(write_parquet(table))

    def files():
        return {path: path.is_file() and path.read_bytes() for path in out.rglob("*")}

    drop_a_column(folders[0])
    assert len(gather_and_read(folders, out)["slr_residuals"]["azimuth_deg"]) == 2 * 4 * 240
    before = files()
    drop_a_column(folders[2])
    with pytest.raises(
        KinorbError, match=r"2008-03/slr_residuals\.parquet is missing .* azimuth_deg"
    ):
        gather_into(folders[1:], out)
    assert files() == before


def test_chosen_columns_are_read_alone_and_damage_is_named(tmp_path):
    columns = {"station": np.array(["7090", "7839"]), "residual_m": np.array([0.1, 0.2])}
    content = write_parquet(Table(columns | {"used": np.ones(2, bool)}))
    (tmp_path / "points.parquet").write_bytes(content)
    frame = read_result_frame(tmp_path, "points", list(columns))
    assert frame.to_dict("list") == {name: list(column) for name, column in columns.items()}
    assert frame["station"].dtype == "category"
    (tmp_path / "points.parquet").write_bytes(content[:-9])
    with pytest.raises(KinorbError, match=r"points\.parquet.*make it anew"):
        read_result_frame(tmp_path, "points", list(columns))


def test_poor_arcs_get_their_cause_once():
    columns = {"method": "m", "satellite": "s", "status": "ok", "reason": "", "lc_rms_m": 0.004}
    columns |= {"usable_share": [1, 0.5, 1, 1], "rms_3d_m": [0.03, 0.03, 0.03, 0.07]}
    arcs = mark_poor_arcs(mark_poor_arcs(pd.DataFrame(columns)))
    causes = ["", "under 90% of epochs usable", "", "3D RMS over 2 times the median"]
    assert (list(arcs["reason"]), list(arcs["poor"])) == (causes, [False, True, False, True])


def test_a_spreadsheet_runs_no_text_and_numbers_stay_numbers():
    text = as_csv(pd.DataFrame({"reason": ["=1+1"], "mean_m": [-0.5]})).decode()
    assert list(csv.DictReader(text.splitlines())) == [{"reason": "'=1+1", "mean_m": "-0.5"}]
