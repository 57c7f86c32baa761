"""Data whose sampling changes, or whose dates stray, gives all its epochs and true counts."""

from dataclasses import replace

import numpy as np
import pytest

from kinorb import InputError, KinorbWarning, export_orbit
from kinorb.archives.sources import Download
from kinorb.campaign.jobs.parse import _parse_day
from kinorb.campaign.work import Work, notes_in_span
from kinorb.formats.skipped import count_skipped
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.constants import L2_WAVELENGTH_M
from kinorb.geodesy.time import DAY_NS, SECOND_NS, WEEK_NS, iso
from kinorb.pipeline.dynamic import fit_stored_arc
from kinorb.pipeline.orbits import open_orbit
from kinorb.pipeline.roles import OBSERVATIONS
from kinorb.settings import method_named
from kinorb.solve.sampling import choose_epochs, count_expected_epochs, fit_interval
from kinorb.validate.orbits import orbit_at
from tests.support.files import Rinex, read
from tests.support.scene import ORBIT, SPAN, TWIN, error_m, observations

pytestmark = pytest.mark.filterwarnings("error")
OBS = observations()
SECONDS = (OBS.time_ns - SPAN[0]) // SECOND_NS


def tags_ns(*parts):
    """Return the time tags of several ranges of seconds, each as (start, end, step)."""
    return np.concatenate([np.arange(*part) for part in parts]) * SECOND_NS


def assert_whole_orbit(result, epochs, given):
    summary = result.orbit.metadata["summary"]
    assert (summary["epochs_usable"], summary["epochs_expected"]) == (epochs, epochs)
    assert summary["observations"] == given
    assert given - summary["observations_kept"] == sum(summary["dropped_in_preprocessing"].values())
    assert rms(error_m(result.orbit)) < 0.05


def sp3_interval_s(path):
    return float(path.read_text().splitlines()[1][24:38])


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(0, 600, 10), (610, 1200, 30)], [(0, 600, 30), (610, 1200, 30)]),
        ([(7, 600, 30), (600, 1190, 1)], [(7, 600, 30), (600, 1200, 30)]),
        ([(0, 600, 10), (610, 1200, 60)], [(0, 600, 30), (610, 1200, 60)]),
        (
            [(0, 290, 1), (310, 600, 30), (600, 890, 5), (904, 1200, 30)],
            [(0, 300, 30), (310, 600, 30), (600, 900, 30), (904, 1200, 30)],
        ),
    ],
)
def test_each_part_gives_the_epochs_that_it_gives_alone(parts, expected):
    tag_ns, epoch_ns = tags_ns(*parts), tags_ns(*expected)
    assert choose_epochs(tag_ns, 30)[1].tolist() == epoch_ns.tolist()
    assert count_expected_epochs(tag_ns, 30, (0, 1200 * SECOND_NS)) == len(epoch_ns)


def test_gaps_count_as_epochs_at_the_sampling_around_them():
    tag_ns = tags_ns((60, 300, 10), (600, 1200, 10), (1200, 2400, 60), (3000, 3600, 60))
    assert count_expected_epochs(tag_ns, 30, (0, 3900 * SECOND_NS)) == 40 + 45
    assert count_expected_epochs(tag_ns[:0], 30, (0, 3900 * SECOND_NS)) == 130


@pytest.mark.parametrize("files", [1, 2])
def test_a_slower_part_off_the_grid_is_solved(scene, files):
    obs = OBS.take((SECONDS < 3600) | (SECONDS % 30 == 10))
    edges_ns = np.linspace(*SPAN, files + 1).astype(np.int64)
    texts = [Rinex.of(obs.between(*edges_ns[i : i + 2])).text() for i in range(files)]
    with pytest.warns(KinorbWarning, match="unevenly spaced, first with a step of 40 s after"):
        assert_whole_orbit(scene.solve(obs=texts), 240, len(obs))


def test_a_reduced_dynamic_orbit_does_not_repeat_the_warning_of_uneven_positions(scene):
    text = Rinex.of(OBS.take((SECONDS < 3600) | (SECONDS % 30 == 10))).text()
    with pytest.warns(KinorbWarning, match="unevenly spaced"):
        kinematic = scene.solve(obs=text, out=scene.folder)
    assert len(kinematic.orbit.metadata["warnings"]) == 1
    assert fit_stored_arc(scene.folder, None).orbit.metadata["warnings"] == []


def test_observations_before_the_first_epoch_are_counted(scene):
    obs = OBS.take(SECONDS > 0)
    assert_whole_orbit(scene.solve(obs=Rinex.of(obs).text()), 239, len(obs))


def test_the_sp3_header_gives_the_epochs_of_a_part_that_is_sparser(scene):
    obs = OBS.take((SECONDS < 1800) | (SECONDS % 60 == 0))
    result = scene.solve(obs=Rinex.of(obs).text(), out=scene.folder)
    assert_whole_orbit(result, 60 + 90, len(obs))
    assert sp3_interval_s(scene.folder / "orbit.sp3") == 30
    written_ns = read("reference", (scene.folder / "orbit.sp3").read_bytes()).time_ns
    assert (written_ns - SPAN[0]).tolist() == tags_ns((0, 7141, 30)).tolist()


@pytest.mark.parametrize(
    ("step_s", "interval_s", "epoch_s"),
    [
        (1, 30, 30),
        (7, 28, 28),
        (12, 24, 24),
        (20, 20, 20),
        (25, 25, 25),
        (45, 30, 45),
        (60, 30, 60),
    ],
)
@pytest.mark.parametrize("first_s", [0, 3, 14])
def test_any_sampling_gives_even_epochs(step_s, interval_s, epoch_s, first_s):
    tag_ns = tags_ns((first_s, 7200, step_s))
    assert fit_interval(method_named("refined"), tag_ns).solver.interval_s == interval_s
    assert set(np.diff(choose_epochs(tag_ns, interval_s)[1])) == {epoch_s * SECOND_NS}


def test_gaps_and_a_brief_other_sampling_leave_the_interval_alone():
    patchy_ns = tags_ns((0, 7200, 10))[np.random.default_rng(0).random(720) < 0.5]
    for tag_ns in (patchy_ns, tags_ns((0, 7000, 10), (7000, 7200, 20)), patchy_ns[:0]):
        assert fit_interval(method_named("refined"), tag_ns).solver.interval_s == 30


def test_the_sp3_header_gives_the_epochs_of_data_at_20_s(scene):
    obs, path = OBS.take(SECONDS % 20 == 0), scene.folder / "orbit.sp3"
    assert_whole_orbit(scene.solve(obs=Rinex.of(obs).text(), out=scene.folder), 360, len(obs))
    export_orbit(scene.folder, format="sp3", out=scene.folder / "exported.sp3")
    assert sp3_interval_s(path) == sp3_interval_s(scene.folder / "exported.sp3") == 20
    written_ns = read("reference", path.read_bytes()).time_ns
    assert (written_ns - SPAN[0]).tolist() == tags_ns((0, 7200, 20)).tolist()


@pytest.mark.parametrize("name", ["orbit.parquet", "orbit.sp3"])
@pytest.mark.parametrize("change_s", [1800, 5400])
def test_a_sparser_part_is_interpolated_but_a_gap_is_not(scene, name, change_s):
    kept = ((change_s > SECONDS) | (SECONDS % 60 == 0)) & (SECONDS != 900) & (SECONDS != 6000)
    scene.solve(obs=Rinex.of(OBS.take(kept)).text(), out=scene.folder)
    orbit = open_orbit(scene.folder / name).usable_part
    time_ns = SPAN[0] + np.array([615, 900, 6000, 6615]) * SECOND_NS
    off_m = length(orbit_at(orbit, time_ns, noisy=True)[0] - ORBIT.state(time_ns)[0])
    assert np.isnan(off_m).tolist() == [False, True, True, False]
    assert np.nanmax(off_m) < 0.1


def test_skipped_records_count_as_given(scene):
    file = Rinex.of(OBS, 3.04)
    for _, records in file.epochs[:3]:
        records["C05"] = next(iter(records.values()))
    wrong = Rinex.of(replace(OBS, code1_m=OBS.code1_m + 1).take(SECONDS == 4000), 3.04)
    file.epochs[400:400] = wrong.epochs
    conflicting = np.sum(SECONDS == 4000)
    for start, given in ((None, len(OBS) + 3), ("2008-02-01T05:00", np.sum(SECONDS >= 3600))):
        with pytest.warns(KinorbWarning, match="conflicting duplicates"):
            result = scene.solve(obs=[file.text()] * 2, start=start)
        assert_whole_orbit(result, 120 if start else 240, given)
        dropped = result.orbit.metadata["summary"]["dropped_in_preprocessing"]
        assert dropped["conflicting duplicate"] == conflicting
        assert dropped.get("other constellation") == (None if start else 3)


@pytest.mark.parametrize("later", ["L2L", "L2W"])
def test_a_quarter_cycle_between_two_files_starts_new_ambiguities(scene, later):
    second = OBS.take(SECONDS >= 3600)
    shifted = second.prn % 2 == 0
    second = replace(second, phase2_m=second.phase2_m + shifted * L2_WAVELENGTH_M / 4)
    files = [
        Rinex.of(OBS.take(SECONDS < 3600), 3.04),
        Rinex.of(second, 3.04, ["L1W", later, "C1W", "C2W"]),
    ]
    result = scene.solve(obs=[file.text() for file in files])
    assert_whole_orbit(result, 240, len(OBS))
    residuals = result.residuals
    after = residuals["time_gps"].view(np.int64) >= second.time_ns.min()
    counted = residuals["used"] & (residuals["prn"] % 2 == 0)
    ambiguity = residuals["ambiguity"]
    assert not set(ambiguity[counted & after]) & set(ambiguity[counted & ~after])


def with_dates_moved(shift_ns, version=3.04):
    """Return the observations as RINEX, in their true order, with each second's tag shifted."""
    file = Rinex.of(OBS, version)
    file.epochs = [(t + shift_ns((t - SPAN[0]) // SECOND_NS), rows) for t, rows in file.epochs]
    return file.text()


@pytest.mark.parametrize(
    ("shift_ns", "stray_s", "version", "epochs"),
    [
        (-1464 * WEEK_NS, range(120), 2.11, 236),  # week 0
        (1024 * WEEK_NS, range(7080, 7200), 3.04, 236),
        (-1024 * WEEK_NS, range(3600), 3.04, 120),  # too many to be judged by the file alone
        (-2 * DAY_NS, range(120), 3.04, 236),
    ],
)
def test_stray_dates_are_named_counted_and_left_out(scene, shift_ns, stray_s, version, epochs):
    text = with_dates_moved(lambda second: shift_ns * (second in stray_s), version)
    first = iso(SPAN[0] + stray_s[0] * SECOND_NS + shift_ns)
    with pytest.warns(KinorbWarning, match=rf"epochs dated far from the others \({first} to"):
        result = scene.solve(obs=text)
    assert_whole_orbit(result, epochs, len(OBS))
    dropped = result.orbit.metadata["summary"]["dropped_in_preprocessing"]
    assert dropped["wrong date or time"] == np.isin(SECONDS, stray_s).sum()


def test_a_file_of_only_stray_dates_is_refused_with_its_year(scene):
    with pytest.raises(InputError, match="are needed for 1988-"):
        scene.solve(obs=Rinex.of(replace(OBS, time_ns=OBS.time_ns - 1024 * WEEK_NS)).text())


@pytest.mark.parametrize(
    ("shift_ns", "stray_s"),
    [(-1464 * WEEK_NS, range(120)), (-1024 * WEEK_NS, range(3600)), (-DAY_NS, range(120))],
)
def test_a_campaign_names_and_counts_the_strays_of_a_daily_file(tmp_path, shift_ns, stray_s):
    path = tmp_path / "day.rnx"
    path.write_text(with_dates_moved(lambda second: shift_ns * (second in stray_s)))
    with pytest.warns(KinorbWarning):
        day = _parse_day(OBSERVATIONS, Download("obs", path, (), tmp_path), "2008-02-01", TWIN)
    day.save(tmp_path / "day.npz")
    day = Work.load(tmp_path / "day.npz", type(OBS))
    (warning,) = notes_in_span(day.notes, SPAN, missing=False)
    assert f"dated far from the others ({iso(SPAN[0] + shift_ns)} to" in warning
    strays = np.isin(SECONDS, stray_s).sum()
    assert len(day.rows) == len(day.rows.between(*SPAN)) == len(OBS) - strays
    tallies = [origin.skipped for origin in day.rows.origins]
    assert count_skipped(tallies, SPAN) == {"wrong date or time": strays}
