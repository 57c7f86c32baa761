"""The wheel in a new environment outside the checkout: `kinorb init`, the demo, and its report."""

import csv
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import kinorb
from kinorb.formats.parquet import write_parquet
from kinorb.pipeline.files import publish
from kinorb.report.monthly_table import monthly_tables
from kinorb.report.page import report_files
from kinorb.report.statistics import with_poor_marked
from kinorb.report.tables import as_csv
from tests.support.browser import cells, opened
from tests.support.project import REPOSITORY

pytestmark = pytest.mark.xdist_group("installed")
HOSTILE = '=1+1<script>document.title="run"</script><img src="http://127.0.0.1:1/x">'


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")

    def run(*command, folder=root):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    run(
        sys.executable, "-m", "build", "--outdir", root, REPOSITORY
    )  # the wheel is built from the sdist
    run(sys.executable, "-m", "venv", "env")
    run(
        root / "env/bin/pip",
        "install",
        "--constraint",
        REPOSITORY / "envs/requirements.txt",
        *root.glob("*.whl"),
    )
    run(root / "env/bin/kinorb", "init", "my campaign")

    def snakemake(*more):
        command = root / "env/bin/snakemake", "--cores", "8", "--configfile", "config/demo.yaml"
        return run(*command, *more, folder=root / "my campaign")

    return root / "my campaign/results/demo", snakemake(), snakemake


def test_the_demo_prints_its_table_and_writes_every_figure(installed):
    results, output, snakemake = installed
    assert "GRACE-B, 2008-02 (SIMULATED)" in output
    assert output.rstrip().endswith(str(results / "report.html"))
    assert [len(list(results.glob(f"figures/*.{suffix}"))) for suffix in ("png", "pdf")] == [15, 15]
    for name in ("arcs", "monthly"):
        assert pd.read_csv(results / f"{name}.csv")["rms_3d_m"].tolist() == pytest.approx(
            pd.read_parquet(results / f"{name}.parquet")["rms_3d_m"].tolist()
        )
    snakemake("--report", "snakemake.html")
    assert "fig10_rms_3d" in (results.parents[1] / "snakemake.html").read_text()


def test_the_page_shows_the_parquet_values_and_sorts_them(installed):
    results = installed[0]
    arcs, monthly = (pd.read_parquet(results / f"{name}.parquet") for name in ("arcs", "monthly"))
    with opened(results / "report.html") as page:
        assert page.locator("body > :first-child").inner_text().startswith("SIMULATED DATA")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1440] * 15
        for table, (_, rows) in zip(
            page.locator(".monthly").all(), monthly.groupby("satellite"), strict=True
        ):
            shown = {label: values for label, *values in cells(table)}
            assert shown[""] == ["paper", "refined"]  # and nothing published
            assert shown["RMS 3D (cm)"] == [f"{100 * value:.1f}" for value in rows["rms_3d_m"]]
            assert shown["LC residual RMS (mm)"] == [
                f"{1000 * value:.1f}" for value in rows["lc_rms_m"]
            ]
            assert shown["SLR residual RMS (cm)"] == [
                f"{100 * value:.2f}" for value in rows["slr_rms_m"]
            ]
        headings, *shown = cells(page.locator("#arcs"))
        expected = [
            [a.satellite, a.method, f"{a.start_gps:%Y-%m-%d %H:%M}", f"{100 * a.rms_3d_m:.1f}"]
            for a in arcs.itertuples()
        ]
        assert [[*row[:3], row[headings.index("3D (cm)")]] for row in shown] == expected
        for descending in (False, True):
            page.click("#arcs th:has-text('Ambiguities')")
            column = [
                int(row[headings.index("Ambiguities")]) for row in cells(page.locator("#arcs"))[1:]
            ]
            assert column == sorted(arcs["ambiguities"], reverse=descending)
        assert {row[1] for row in cells(page.locator("#inputs"))[1:]} == {
            one["sha256"]
            for one in kinorb.read_table(results / "monthly.parquet").metadata["inputs"]
        }


def test_bad_arcs_stand_out_and_text_stays_text(installed, tmp_path):
    shutil.copytree(
        installed[0], tmp_path / "copy", ignore=shutil.ignore_patterns("work", "paper", "refined")
    )
    arcs, monthly = (
        kinorb.read_table(tmp_path / f"copy/{name}.parquet") for name in ("arcs", "monthly")
    )
    for name in ("status", "reason"):
        arcs.columns[name] = arcs[name].astype("U200")
    arcs["status"][5], arcs["reason"][5], arcs["poor"][3] = "failed", HOSTILE, True
    monthly.metadata.update(
        campaign=HOSTILE, slr_notes=[HOSTILE], inputs=[{"file": HOSTILE, "sha256": "0"}]
    )
    publish(
        {
            tmp_path / "copy/arcs.parquet": write_parquet(arcs),
            tmp_path / "copy/monthly.parquet": write_parquet(monthly),
        }
    )
    publish(report_files(tmp_path / "copy"))
    with opened(tmp_path / "copy/report.html") as page:
        assert page.eval_on_selector_all(
            "#arcs tbody tr", "rows => rows.map(row => row.className)"
        )[:3] == ["failed", "poor", ""]
        assert cells(page.locator("#arcs"))[1][-1].startswith(HOSTILE)
        assert (page.inner_text("h1"), page.title()) == (HOSTILE, f"kinorb: {HOSTILE} (simulated)")
    rows = list(csv.DictReader(as_csv(arcs.to_pandas()).decode().splitlines()))
    assert rows[5]["reason"] == f"'{HOSTILE}"
    assert any(row["mean_radial_m"].startswith("-") for row in rows)  # numbers stay numbers


def test_published_values_stand_only_beside_the_whole_real_february_2008(installed):
    monthly = pd.read_parquet(installed[0] / "monthly.parquet")
    real = {"start": "2008-02-01T00:00:00", "end": "2008-03-01T00:00:00", "simulated": False}
    a, b = monthly_tables(monthly, real)
    assert a.columns == ["published", "paper", "refined"]
    assert [{row[0]: row[1] for row in table.rows}["RMS 3D (cm)"] for table in (a, b)] == [
        "7.7",
        "7.3",
    ]
    for other in ({"simulated": True}, {"end": "2008-02-10T00:00:00"}):
        assert monthly_tables(monthly, real | other)[0].columns == ["paper", "refined"]


def test_poor_arcs_get_their_cause():
    columns = {
        "usable_share": [1, 0.5, 1, 1],
        "rms_3d_m": [0.03, 0.03, 0.03, 0.07],
        "lc_rms_m": 0.004,
    }
    arcs = with_poor_marked(
        pd.DataFrame(
            {
                "method": "m",
                "satellite": "s",
                "status": "ok",
                "poor": False,
                "reason": "",
                **columns,
            }
        )
    )
    assert arcs["reason"].tolist() == [
        "",
        "under 90% of epochs usable",
        "",
        "3D RMS over 2 times the median",
    ]
    assert arcs["poor"].tolist() == [False, True, False, True]
