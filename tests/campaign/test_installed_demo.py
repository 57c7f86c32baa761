"""The wheel in a new environment outside the checkout: `kinorb init`, the demo, and its report."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import kinorb
from tests.support.browser import cells, opened
from tests.support.project import REPOSITORY

pytestmark = [pytest.mark.snakemake, pytest.mark.xdist_group("installed")]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")

    def run(*command, folder=root):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stderr + done.stdout

    run(
        sys.executable, "-m", "build", "--outdir", root, REPOSITORY
    )  # the wheel is built from the sdist
    run(sys.executable, "-m", "venv", "env")
    run(
        root / "env/bin/pip",
        "install",
        "--no-compile",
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
    assert len(output.splitlines()) <= 120
    assert "Checks (SIMULATED): 0 failed, 0 not made" in output
    assert "warning" not in output.replace("solver warnings", "")
    assert output.rstrip().endswith(str(results / "report.html"))
    assert [len(list(results.glob(f"figures/*.{suffix}"))) for suffix in ("png", "pdf")] == [17, 17]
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
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1440] * 17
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
        assert [[*row[:3], row[headings.index("3D RMS (cm)")]] for row in shown] == expected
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
