"""The pages in a browser, the texts for a terminal, and the figures of `kinorb plot`."""

import numpy as np
import pandas as pd
import pytest

from kinorb.formats.parquet import write_parquet
from kinorb.pipeline.files import publish
from kinorb.pipeline.kband import kband_table
from kinorb.report import page as pages
from kinorb.report.checks import check_label
from kinorb.report.figures import FIGURES
from kinorb.report.frames import CHECK_COLUMNS
from kinorb.report.gather import gather_into
from kinorb.report.monthly_table import monthly_tables
from kinorb.report.overview import merge_monthly_checks
from kinorb.report.single import plot_folder
from kinorb.report.text import format_checks, format_overview
from kinorb.settings import KBand
from tests.support import scene
from tests.support.browser import cells, opened
from tests.support.files import read
from tests.support.months import METHODS, Month

pytestmark = pytest.mark.xdist_group("pages")
HOSTILE = '<script>document.title="run"</script><img src="http://127.0.0.1:1/x">\x1b[2J'


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """A January without any data, a February with faults, and a sound March."""
    root = tmp_path_factory.mktemp("campaign")
    unsolved = {"status": "no data", "reason": HOSTILE}
    months = [
        Month("2008-01-31", orbit=dict.fromkeys(METHODS, unsolved), offsets_m={}, kband_m={}),
        Month(
            orbit={("refined", "grace-a", 1): unsolved, "paper": {"warnings": [HOSTILE]}},
            summary={
                ("paper", "grace-b", 1): {"epochs_usable": 35},
                "refined": {"ambiguities_fixed": 15},
            },
            offsets_m=dict.fromkeys((*METHODS, "reference"), np.array([0.11, 0, 0])),
            downloads=[{"file": "f", "name": HOSTILE, "lacking": HOSTILE}],
        ),
        Month("2008-03-01"),
    ]
    gather_into([month.written(root) for month in months], root)
    return root


def test_a_months_page_opens_with_its_checks_and_text_stays_text(campaign):
    folder = campaign / "months/2008-02"
    publish(pages.report_files(folder, folder, workers=2))
    checks = pd.read_parquet(folder / "checks.parquet")
    checks["check"] = checks["check"].map(check_label)
    with opened(folder / "report.html") as page:
        assert page.title() == "kinorb: trial, 2008-02 (simulated)"
        assert page.locator("table").first.get_attribute("id") == "checks"
        shown = cells(page.locator("#checks"))[1:]
        assert shown == checks[["status", "check", "figure", "cause"]].to_numpy().tolist()
        kinds = page.eval_on_selector_all("#arcs tbody tr", "rows => rows.map(r => r.className)")
        assert kinds[:3] == ["failed", "poor", ""]
        assert cells(page.locator("#arcs"))[1][-1] == HOSTILE
        monthly = {label: values for label, *values in cells(page.locator(".monthly").last)}
        assert monthly["K-band residual RMS (cm)"] == ["4.24", "1.41"]
        assert monthly["Ambiguities fixed (%)"] == ["0.0", "75.0"]
        assert [row[1] for row in cells(page.locator("#offsets"))[1:4]] == [*METHODS, "reference"]
        assert page.get_attribute("nav a", "href") == "../../report.html"
        assert page.evaluate("[...document.images].map(i => i.naturalWidth)") == [1440] * 16
    for name in set(FIGURES) - {"antenna_map", "formal_errors"}:  # these months have neither
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    summary = (folder / "summary.txt").read_text()
    assert "FAILED    orbit offset seen by SLR" in summary
    assert "likely cause: the laser model" in summary
    assert "\x1b" not in summary
    assert len(summary.splitlines()) <= 70
    assert max(map(len, summary.splitlines())) <= 100


def test_a_month_without_data_has_a_page(campaign):
    folder = campaign / "months/2008-01"
    page = pages.report_files(folder, folder)[folder / "report.html"].decode()
    assert "8 without an orbit" in page
    assert "Empty: no arc was solved." in page


def test_the_overview_has_a_row_and_a_link_for_each_month(campaign, monkeypatch):
    monkeypatch.setattr(pages, "month_figure_names", lambda _: ["fig10_rms_3d", "kband"])
    publish(pages.overview_files(campaign))
    with opened(campaign / "report.html") as page:
        headings, *rows = cells(page.locator("#months"))
        shown = pd.DataFrame(rows, columns=headings)
        assert list(shown["Arcs without orbit"]) == ["8", "1", "0"]
        assert list(shown["refined: K-band RMS (cm)"]) == ["", "1.41", "1.41"]
        failed = [
            "data completeness",
            "orbit offset seen by SLR, solver warnings, data completeness",
            "",
        ]
        assert list(shown["Failed checks"]) == failed
        links = page.eval_on_selector_all(
            "#months a", "all => all.map(a => a.getAttribute('href'))"
        )
        assert links == [f"months/2008-0{month}/report.html" for month in (1, 2, 3)]
        assert cells(page.locator("#checks"))[1][2].startswith("in 1 of 3 months, first in 2008-02")
        assert page.evaluate("document.images.length") == 5
    assert (campaign / "monthly.txt").read_text().count("Arcs solved") == 6


def test_ten_years_take_few_lines(campaign):
    months = pd.period_range("2007-01", "2016-12", freq="M").astype(str)
    monthly, checks = (
        pd.concat(
            [pd.read_parquet(path).assign(month=month) for month in months], ignore_index=True
        )
        for path in (campaign / f"months/2008-03/{name}.parquet" for name in ("monthly", "checks"))
    )
    about = {"simulated": True}
    text = format_overview(monthly, about) + format_checks(merge_monthly_checks(checks), about)
    assert len(text.splitlines()) == 35
    assert "2016 refined 48 of 48 100.0 0 3.0" in " ".join(text.split())
    assert text.count("in 120 of 120 months") == 10


def test_published_values_stand_only_beside_the_whole_real_february_2008(campaign):
    monthly = pd.read_parquet(campaign / "months/2008-02/monthly.parquet")
    real = {"start": "2008-02-01T00:00:00", "end": "2008-03-01T00:00:00", "simulated": False}
    tables = monthly_tables(monthly, real)
    assert tables[0].columns == ["published", *METHODS]
    assert [{row[0]: row[1] for row in t.rows}["RMS 3D (cm)"] for t in tables] == ["7.7", "7.3"]
    for other in ({"simulated": True}, {"end": "2008-02-10T00:00:00"}):
        assert monthly_tables(monthly, real | other)[0].columns == list(METHODS)


def test_plot_draws_kband_residuals_and_removes_its_earlier_figures(tmp_path):
    publish({tmp_path / "figures" / name: b"" for name in ("world.png", "check.pdf", "mine.png")})
    orbits = scene.true_orbit(), scene.true_orbit(scene.OTHER_ORBIT)
    table = kband_table(*orbits, read("twin_ranges", scene.twin_ranges()), KBand())
    publish({tmp_path / "kband_residuals.parquet": write_parquet(table)})
    assert [path.name for path in plot_folder(tmp_path)] == [
        "kband_residuals.png",
        "kband_residuals.pdf",
    ]
    left = {path.name for path in (tmp_path / "figures").iterdir()}
    assert left == {"kband_residuals.png", "kband_residuals.pdf", "mine.png"}


def test_the_overview_shows_the_check_of_reduced_dynamic_orbits(tmp_path, monkeypatch):
    methods = ("refined", "reduced-dynamic")
    changes = {
        "summary": {methods[1]: dict.fromkeys(CHECK_COLUMNS, 0.0123)},
        "compared": {key: {"epochs_compared": 0, "rms_3d_m": None} for key in methods},
        **{"methods": methods, "offsets_m": {}, "kband_m": {}},
    }
    months = [Month(start, **changes).written(tmp_path) for start in ("2008-01-31", "2008-02-01")]
    gather_into(months, tmp_path)
    monkeypatch.setattr(pages, "month_figure_names", lambda _: ["forces"])
    page = pages.overview_files(tmp_path)[tmp_path / "report.html"].decode()
    assert "Kinematic and reduced-dynamic orbits" in page
    assert '<figure id="forces">' in page
    assert "<figcaption>Kinematic minus reduced-dynamic, the height offset" in page
    assert page.count('<td class="number">1.2</td>') == 4
