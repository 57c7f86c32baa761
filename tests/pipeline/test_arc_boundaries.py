"""Margins, and the jumps at the boundaries of neighbouring arcs."""

from dataclasses import replace

import numpy as np
import pytest

import kinorb
from benchmarks.covariance import measure_boundary_jumps
from kinorb.formats.parquet import write_parquet
from kinorb.geodesy.arrays import unit
from kinorb.geodesy.time import ALWAYS, HOUR_NS
from kinorb.pipeline.arc_boundaries import measure_boundary_jump
from kinorb.pipeline.export import daily_sp3, export_arcs
from kinorb.preprocess.margins import add_margins
from kinorb.settings import METHODS
from tests.support.scene import DAY, Scene, positions

HOURS = [f"2008-02-01T0{hour}:00" for hour in (4, 5, 6)]


@pytest.fixture(scope="module")
def arcs(tmp_path_factory):
    """By margin, the results of two hours that follow each other."""
    scene = Scene(tmp_path_factory.mktemp("arcs"))
    return {
        margin_s: [
            scene.solve(start=HOURS[n], end=HOURS[n + 1], settings=settings) for n in range(2)
        ]
        for margin_s, settings in {0: {}, 1800: {"margin_s": 1800}}.items()
    }


@pytest.mark.parametrize(
    ("method", "hours", "expected"),
    [
        ("refined", (8, 12), (6.5, 13.5)),
        ("refined", (12, 24), (10.5, 24)),
        ("refined", (1, 5), (0, 6.5)),
        ("refined", (8, 9), (7.5, 9.5)),
        ("paper", (8, 12), (8, 12)),
    ],
)
def test_a_margin_stays_within_the_day_and_half_the_arc(method, hours, expected):
    span_ns = add_margins(tuple(DAY + hour * HOUR_NS for hour in hours), METHODS[method])
    assert tuple((ns - DAY) / HOUR_NS for ns in span_ns) == expected


def test_a_margin_shapes_the_orbit_and_is_cut_off(arcs):
    for alone, cut in zip(arcs[0], arcs[1800], strict=True):
        for name in ("orbit", "residuals", "dropped"):
            assert list(getattr(cut, name)["time_gps"]) == list(getattr(alone, name)["time_gps"])
        figures = [one.orbit.metadata["summary"] for one in (alone, cut)]
        assert figures[1]["observations"] == figures[0]["observations"]
        assert figures[1]["formal_3d_m"] < figures[0]["formal_3d_m"]
        assert np.linalg.eigvalsh(kinorb.orbit_covariance(cut)[1]).min() > 0
        assert len(write_parquet(cut.covariance)) < len(write_parquet(cut.residuals))


def raised(orbit, by_m):
    up = unit(positions(orbit))
    moved = {f"{a}_m": orbit[f"{a}_m"] + by_m * up[:, i] for i, a in enumerate("xyz")}
    margins = orbit.metadata["margins"]
    margins = {t: list(at + by_m * unit(np.array(at))) for t, at in margins.items()}
    return kinorb.Table(orbit.columns | moved, orbit.metadata | {"margins": margins})


@pytest.mark.parametrize(("margin_s", "source"), [(1800, "overlap"), (0, "step")])
def test_the_jump_at_an_arc_boundary_shows_how_far_the_later_arc_is_raised(arcs, margin_s, source):
    before, after = (result.orbit for result in arcs[margin_s])
    sound, jumped = (
        measure_boundary_jump(before, after),
        measure_boundary_jump(before, raised(after, 0.5)),
    )
    assert sound["joint_from"] == source
    assert 0 < sound["joint_m"] < sound["joint_sigma_m"]
    assert jumped["joint_radial_m"] - sound["joint_radial_m"] == pytest.approx(0.5, rel=0.02)
    assert jumped["joint_m"] > 3 * jumped["joint_sigma_m"]


def test_a_jump_without_neighbouring_epochs_is_not_measured(arcs):
    before, after = (result.orbit for result in arcs[0])

    def without_first(epochs):
        return replace(after, columns={name: c[epochs:] for name, c in after.columns.items()})

    for pair in [(None, after), (after, before), *((before, without_first(n)) for n in (4, 120))]:
        columns = measure_boundary_jump(*pair)
        assert (np.isnan(columns["joint_m"]), columns["joint_from"]) == (True, "")


def test_daily_sp3_files_flag_the_first_epoch_of_a_later_arc(arcs):
    orbits = [result.orbit for result in arcs[1800]]
    for content in (daily_sp3(orbits, ALWAYS), export_arcs(orbits, "sp3")):
        lines = content.decode().splitlines()
        flagged = [lines[n - 1] for n, line in enumerate(lines) if line[:1] + line[74:75] == "PE"]
        assert flagged == ["*  2008  2  1  5  0  0.00000000"]
        assert any("flag E: first epoch of a new arc" in line for line in lines)
    assert b"flag E" not in daily_sp3(orbits[:1], ALWAYS)


def test_the_real_days_arcs_of_four_hours_join(real):
    measured_m, against_reference_m, epochs = measure_boundary_jumps(
        *real["grace-a"], 4, METHODS["refined"].solver.margin_s
    )
    assert (max(measured_m, against_reference_m) <= 0.017, epochs) == (True, 2850)
