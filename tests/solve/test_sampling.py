"""Data whose sampling changes, or whose dates stray, gives all its epochs and true counts."""

from dataclasses import replace

import numpy as np
import pytest

from kinorb import InputError, KinorbWarning, export_orbit
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.time import DAY_NS, SECOND_NS, WEEK_NS, iso
from kinorb.solve.sampling import choose_epochs, count_expected_epochs
from tests.support.files import Rinex, read
from tests.support.scene import SPAN, error_m, observations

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


def test_uneven_epochs_are_warned_of_and_the_remedy_helps(scene):
    obs, path = OBS.take(SECONDS % 20 == 0), scene.folder / "orbit.sp3"
    text = Rinex.of(obs).text()
    with pytest.warns(KinorbWarning, match="unevenly spaced.* set interval_s to a multiple"):
        assert_whole_orbit(scene.solve(obs=text, out=scene.folder), 240, len(obs))
    assert sp3_interval_s(path) == 30
    with pytest.warns(KinorbWarning, match="orbit.parquet: .* unevenly spaced"):
        export_orbit(scene.folder, format="sp3", out=scene.folder / "exported.sp3")
    even = scene.solve(obs=text, settings={"interval_s": 20}, out=scene.folder)
    assert_whole_orbit(even, 360, len(obs))
    assert sp3_interval_s(path) == 20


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
