import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning, read_table
from kinorb.cli import commands
from kinorb.formats.level1b import TwinRanges
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import length, rms, unit
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS, nanoseconds, parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.kband import kband_residuals, kband_table
from kinorb.pipeline.loading import open_sources
from kinorb.pipeline.orbits import open_orbit
from kinorb.settings import KBand
from kinorb.validate.kband import comparison_epochs
from kinorb.validate.orbits import select_satellite
from tests.support import scene
from tests.support.files import read

SPAN = (scene.DAY + 2 * HOUR_NS, scene.DAY + 8 * HOUR_NS)
FIRST, SECOND = (scene.true_orbit(one, SPAN) for one in (scene.ORBIT, scene.OTHER_ORBIT))
TOWARDS = unit(SECOND.position_m - FIRST.position_m)


def measured(time_ns=None, range_m=None):
    time_ns = np.arange(*SPAN, 5 * SECOND_NS) if time_ns is None else time_ns
    if range_m is None:
        range_m = length(scene.ORBIT.state(time_ns)[0] - scene.OTHER_ORBIT.state(time_ns)[0]) - 1e5
    no = np.zeros(len(time_ns), dtype=bool)
    return TwinRanges(
        time_ns=time_ns,
        range_m=range_m,
        new_bias=no,
        file_start_ns=0 * time_ns,
        sound=~no,
        laser=no,
    )


RANGES = measured()


def compared(first=FIRST, second=SECOND, ranges=RANGES):
    table = kband_table(first, second, ranges, KBand())
    return table, table.metadata["summary"]


def nearer(by_m):
    return replace(FIRST, position_m=FIRST.position_m + by_m[:, None] * TOWARDS)


@pytest.mark.parametrize("ending", ["dat", "asc"])
def test_jpls_orbits_meet_its_range_within_2_mm(data, tmp_path, ending):
    orbits = [data / f"grace-l1b/GNV1B_2003-09-14_{letter}_00.{ending}" for letter in "AB"]
    kband_residuals(*orbits, ranges=data / f"k-band/KBR1B_2003-09-14_X_00.{ending}", out=tmp_path)
    table = read_table(tmp_path / "kband_residuals.parquet")
    assert (table["used"].sum(), set(table["segment"])) == (5, {0})
    assert 1e-4 < np.abs(table["residual_m"]).max() < 0.002
    assert "lower bound" in table.metadata["notes"][0]


def test_a_whole_day_of_rl02_gives_the_figures_of_jpls_own_report(data):
    folder = data / "grace-2014-01-15"
    table = kband_residuals(*sorted(folder.glob("GNV1B*")), ranges=folder.glob("KBR1B*.dat.gz"))
    count, rms_cm = (folder / "KBR1B_2014-01-15_X_02.rpt").read_text().split()[22:24]
    summary = table.metadata["summary"]
    assert summary["used"] == summary["used_before"] == int(count) == 17145
    assert summary["rms_m"] == pytest.approx(0.00411, abs=5e-6)
    assert summary["rms_m"] == pytest.approx(float(rms_cm) / 100, rel=0.03)


@pytest.mark.filterwarnings("ignore:.* has 100 of .* it may be cut")
@pytest.mark.parametrize(("kind", "count"), [("noLRI", 20), ("LRI", 50)])
def test_real_grace_fo_orbits_meet_both_ranges_and_that_is_not_printed_as_zero(
    data, tmp_path, capsys, kind, count
):
    name = str(data / "grace-fo/gracefo_1B_2023-06-01_RL04.ascii.{}.tgz")
    orbits = open_sources(Path(name.format("noLRI")), None, roles.REFERENCE)
    for twin, orbit in zip("cd", orbits, strict=True):
        (tmp_path / twin).write_bytes(orbit.data)
    ranges, short = [name.format(kind)], ["min_segment_s=60"]
    commands.kband(tmp_path / "c", tmp_path / "d", short, ranges=ranges, out=str(tmp_path))
    assert f"{count} of {count} (100.0 %) epochs, RMS 0.04 mm" in capsys.readouterr().out


def test_codes_orbits_miss_the_real_range_by_9_9_mm(data):
    folder = data / "grace-b-2010-07-27"
    with gzip.open(folder / "k-band-range.csv.gz", "rt") as file:
        times, values = zip(*(line.split(",") for line in list(file)[1:]), strict=True)
    ranges = measured(np.array([parse_time(time) for time in times]), np.array(values, float))
    orbits = [open_orbit(folder / f"grace-{twin}-reference.sp3.gz").ephemeris for twin in "ab"]
    table, summary = compared(*orbits, ranges)
    assert (summary["used"], summary["segments"], table.metadata["notes"]) == (4320, 1, [])
    assert summary["rms_m"] == summary["rms_before_m"] == pytest.approx(0.0099, abs=5e-5)
    # The range nearly repeats after a revolution, so a shift of -2030 s fits to metres too.
    table, _ = compared(*(replace(one, time_ns=one.time_ns + HOUR_NS) for one in orbits), ranges)
    assert "both orbits have time tags 3600 s late" in table.metadata["reason"]


@pytest.mark.parametrize(("step_s", "late_s"), [(5, 0), (2, 0), (2, 1), (2, 0.37)])
def test_the_error_of_each_epoch_is_seen_whole(step_s, late_s):
    error_m = np.random.default_rng(0).normal(0, 0.02, len(FIRST))
    time_ns = np.arange(SPAN[0] - 60 * SECOND_NS, SPAN[1], step_s * SECOND_NS) + nanoseconds(late_s)
    dense = scene.true_orbit(scene.OTHER_ORBIT, SPAN, 10)
    table, _ = compared(nearer(error_m), dense, measured(time_ns))
    assert_allclose(table["residual_m"], error_m - error_m.mean(), atol=1e-6)
    assert table.metadata["notes"] == []


def test_orbits_on_different_epochs_are_interpolated_with_a_note():
    between = scene.true_orbit(scene.OTHER_ORBIT, (SPAN[0] + 5 * SECOND_NS, SPAN[1]), 10)
    table, summary = compared(FIRST, between)
    assert summary["rms_m"] < 1e-5
    assert "one orbit is interpolated" in table.metadata["notes"][0]


def test_a_flag_a_gap_a_weak_signal_and_an_unflagged_step_each_start_a_segment():
    row = np.arange(len(RANGES))
    jumps_m = 7e4 * (row >= 600) + 0.3 * (row >= 1200) - 9 * (row >= 1800) + 0.01 * (row >= 2401)
    ranges = replace(
        RANGES, range_m=RANGES.range_m + jumps_m, new_bias=row == 600, sound=row != 1799
    ).take(row != 1199)
    _, summary = compared(ranges=ranges)
    assert (summary["segments"], summary["used"], summary["epochs"]) == (5, 720, 720)
    assert summary["rms_before_m"] < 1e-6


def test_a_step_or_a_gap_of_an_orbit_gets_no_bias_of_its_own():
    orbit = nearer(0.2 * (np.arange(720) >= 360)).take(np.abs(np.arange(720) - 359.5) > 60)
    _, summary = compared(orbit)
    assert (summary["segments"], summary["used"], summary["epochs"]) == (1, 600, 720)
    assert summary["rms_m"] == pytest.approx(0.1)


def test_editing_removes_few_points_and_the_rms_before_it_stands():
    for count, removed in ((3, 3), (60, 7)):
        error_m = 0.5 * (np.arange(720) % 12 == 5) * (np.arange(720) < 12 * count)
        table, summary = compared(nearer(error_m))
        assert table["reason"].tolist().count("outlying point") == 720 - summary["used"] == removed
        assert summary["rms_before_m"] == pytest.approx(error_m.std())
        assert summary["rms_m"] == pytest.approx(rms(table["residual_m"][table["used"]]))


def test_tiny_segments_do_not_pass_for_perfect():
    error_m = 0.05 * np.sin(np.arange(720) / 30)
    row = np.arange(len(RANGES))
    table, summary = compared(
        nearer(error_m), ranges=replace(RANGES, new_bias=(row % 12 == 0) & (row <= 2160))
    )
    assert set(table["reason"][:360]) == {"short segment"}
    assert np.isnan(table["residual_m"][:360]).all()
    assert summary["rms_m"] == summary["rms_before_m"] == pytest.approx(error_m[360:].std())
    table, summary = compared(ranges=replace(RANGES, new_bias=row % 12 == 0))
    assert summary["rms_m"] is None
    assert "no unbroken segment" in table.metadata["reason"]


def test_missing_data_is_a_reason():
    cases = {
        "no K-band range": [(FIRST, SECOND, None), (FIRST, SECOND, RANGES.between(0, 0))],
        "a twin has no orbit": [(None, SECOND, RANGES), (FIRST, SECOND.between(0, 0), RANGES)],
        "too weak": [(FIRST, SECOND, replace(RANGES, sound=~RANGES.sound))],
        "no epoch has": [
            (FIRST, SECOND, replace(RANGES, time_ns=RANGES.time_ns + DAY_NS)),
            (FIRST.take(np.arange(9)), SECOND.take(np.arange(20, 40)), RANGES),
            (FIRST, SECOND, RANGES.take(np.arange(1))),
        ],
        "no unbroken segment": [(FIRST.take(np.arange(1)), SECOND, RANGES)],
    }
    for reason, inputs in cases.items():
        for table, summary in (compared(*one) for one in inputs):
            assert reason in table.metadata["reason"]
            assert (summary["used"], summary["rms_m"]) == (0, None)


def test_the_function_refuses_orbits_that_do_not_belong(tmp_path):
    def run(first, second, **more):
        for name, orbit in (("one", first), ("other", second)):
            (tmp_path / name).write_bytes(write_sp3(orbit, frame="", orbit_type="FIT", comments=[]))
        (tmp_path / "kbr").write_bytes(scene.twin_ranges(SPAN))
        return kband_residuals(
            tmp_path / "one", tmp_path / "other", ranges=tmp_path / "kbr", **more
        )

    def late(orbit, seconds):
        return replace(orbit, time_ns=orbit.time_ns + nanoseconds(seconds))

    assert run(FIRST, SECOND).metadata["summary"]["rms_m"] < 6e-4  # SP3 rounds to millimetres
    faults = {
        "first orbit has time tags 14 s late, the difference between UTC": (
            late(FIRST, 14),
            SECOND,
        ),
        "second orbit has time tags 19 s early": (FIRST, late(SECOND, -19)),
        "both orbits have time tags 14 s late": (late(FIRST, 14), late(SECOND, 14)),
        "both orbits have time tags 1 s late": (late(FIRST, 1), late(SECOND, 1)),
        "of the same satellite": (FIRST, FIRST),
        "not of twins": (FIRST, replace(SECOND, position_m=SECOND.position_m[:, ::-1])),
    }
    for message, orbits in faults.items():
        with pytest.raises(InputError, match=f"one, .*other, .*kbr: .*{message}"):
            run(*orbits, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.warns(KinorbWarning, match="no unbroken segment"):
        run(FIRST, SECOND, settings={"min_segment_s": 1e5})


def test_a_rough_orbit_is_not_blamed_on_time():
    table, summary = compared(nearer(np.random.default_rng(0).normal(0, 2, 720)))
    assert (table.metadata["reason"], summary["used"]) == ("", 720)


def test_the_simulated_range_has_breaks_and_meets_the_true_orbits():
    span_ns = scene.DAY + DAY_NS // 2, scene.DAY + 2 * DAY_NS
    ranges = read("twin_ranges", scene.twin_ranges(span_ns))
    orbits = (scene.true_orbit(one, span_ns) for one in (scene.ORBIT, scene.OTHER_ORBIT))
    _, summary = compared(*orbits, ranges)
    assert summary["segments"] == ranges.new_bias.sum() + 2 > 2  # and one starts at midnight
    assert summary["rms_before_m"] == pytest.approx(2e-6, rel=0.1)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 8, 60, 720]), st.integers(-3, 11))
def test_any_scraps_of_data_give_a_table(seed, count, wildness):
    random = np.random.default_rng(seed)

    def scraps(rows, count):
        start = random.integers(len(rows) - count + 1) * (seed % 2)
        return rows.take(start + np.flatnonzero(random.random(count) < random.uniform(0.7, 1.3)))

    def wild_m(count):
        return 10.0**wildness * random.normal(size=count) * (random.random(count) < random.random())

    ranges = replace(RANGES, range_m=RANGES.range_m + wild_m(len(RANGES)) * (seed % 3 == 0))
    table, summary = compared(
        scraps(nearer(wild_m(720)), count), scraps(SECOND, count), scraps(ranges, 6 * count)
    )
    assert summary["used"] <= summary["used_before"] <= len(table) <= summary["epochs"]
    assert np.isfinite(table["residual_m"][table["used"]]).all()
    assert bool(table.metadata["reason"]) == (summary["used"] == 0)


def test_a_sparser_part_of_an_orbit_is_compared_at_its_own_epochs():
    row = np.arange(len(FIRST))
    thinned = select_satellite(FIRST.take((row < 600) | (row % 2 == 0)), "")
    assert comparison_epochs(thinned, SECOND, RANGES).tolist() == thinned.time_ns.tolist()
