from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import changes
from kinorb.geodesy.constants import L1_HZ, L1_WAVELENGTH_M, L2_HZ, L2_WAVELENGTH_M
from kinorb.preprocess.reasons import count_reasons
from kinorb.preprocess.tracks import screen
from kinorb.settings import METHODS

PERIOD_S = 5640


def track(count=240):
    """Simulate one satellite's observations every 10 s.

    The ionosphere changes by up to 30 cm between epochs.
    """
    time_s = 10 * np.arange(count)
    random = np.random.default_rng(0)
    range_m, first_m = 2e7 + 3000 * time_s, 15 + 14 * np.sin(time_s / 300)
    second_m = first_m * (L1_HZ / L2_HZ) ** 2
    no = np.zeros(count, dtype=bool)
    return Observations(
        time_ns=time_s * 10**9,
        prn=np.full(count, 7),
        code1_m=range_m + first_m + random.normal(0, 0.2, count),
        code2_m=range_m + second_m + random.normal(0, 0.2, count),
        phase1_m=range_m - first_m - 50,
        phase2_m=range_m - second_m - 50,
        phase_ca_m=np.full(count, np.nan),
        strength=np.full(count, 7, np.uint8),
        lost_lock=no.copy(),
        civil_code=no,
        signals=np.zeros(count, np.uint16),
        code_signals=np.zeros(count, np.uint16),
        file_start_ns=np.zeros(count, np.int64),
    )


def run_screening(obs, method="paper"):
    return screen(obs, PERIOD_S, METHODS[method].screening)


def track_breaks(tracks):
    """Return the kept rows at which a new track starts, without the first."""
    kept = np.flatnonzero(tracks.reason == 0)
    return kept[changes(tracks.track[kept])][1:].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_good_track_stays_whole_and_is_levelled_without_its_blunders(method):
    obs = track()
    obs.code2_m[[0, 100, 101, 239]] += [4e6, -20, -20, 3e5]
    tracks = run_screening(obs, method)
    assert (track_breaks(tracks), count_reasons(tracks.reason)) == ([], {})
    assert np.flatnonzero(np.isnan(tracks.code_m)).tolist() == [0, 100, 101, 239]
    assert_allclose(tracks.level_m, 50, atol=0.1)


@pytest.mark.parametrize(
    ("method", "cycles"),
    [("paper", (9, 7)), ("paper", (77, 60)), ("paper", (8, 8)), ("refined", (1, 1))],
)
def test_slips_are_found_at_their_epoch(method, cycles):
    obs = track()
    obs.phase1_m[120:] += cycles[0] * L1_WAVELENGTH_M
    obs.phase2_m[120:] += cycles[1] * L2_WAVELENGTH_M
    assert track_breaks(run_screening(obs, method)) == [120]


def test_each_dropped_observation_has_its_reason():
    obs = track()
    obs.strength[:3], obs.strength[3], obs.phase2_m[10] = 4, 0, np.nan  # 0 is unknown, not weak
    obs.lost_lock[200], obs.strength[200] = True, 2  # the flag counts though its epoch is dropped
    # Both come after T/2 and last under T/6, but the end of the data may have cut the second.
    later, last = (replace(track(90), time_ns=track(90).time_ns + s * 10**9) for s in (5220, 9000))
    expected = {"weak signal": 4, "missing signal": 1, "short after slip": 39, "short track": 90}
    assert count_reasons(run_screening(Observations.join([obs, later, last])).reason) == expected


def test_a_drop_out_of_l2w_does_not_cut_its_track():
    obs = track()
    obs.signals[100:103], obs.phase2_m[100:103] = 4, obs.phase2_m[100:103] + 0.061
    tracks = run_screening(obs)
    assert (track_breaks(tracks), count_reasons(tracks.reason)) == ([], {"short track": 3})


def test_a_code_with_another_bias_that_fills_a_gap_is_no_slip():
    obs = track()
    obs.code_signals[100:106], obs.civil_code[100:106] = 4, True
    obs.code2_m[100:106] += 3
    tracks = run_screening(obs)
    assert (track_breaks(tracks), count_reasons(tracks.reason)) == ([], {})
    assert np.flatnonzero(np.isnan(tracks.code_m)).tolist() == list(range(100, 106))
