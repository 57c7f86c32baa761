"""Simulated files as receivers and producers really write them must give the clean orbit."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning
from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.time import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from kinorb.models.antenna import variation_m
from kinorb.simulate import products, receiver, truth
from tests.support.files import Rinex, read
from tests.support.scene import (
    DAY,
    SPAN,
    clock_text,
    error_m,
    level1b,
    observations,
    orbit_text,
    positions,
)

pytestmark = pytest.mark.filterwarnings("error")
RANGES = ("code1_m", "code2_m", "phase1_m", "phase2_m")


def assert_same_orbit(result, clean, tolerance_m=0.001):
    assert result.orbit["time_gps"].tolist() == clean.orbit["time_gps"].tolist()
    assert rms(positions(result.orbit) - positions(clean.orbit)) <= tolerance_m


def assert_true_orbit(result, epochs=240, tolerance_m=0.04):
    assert len(error_m(result.orbit)) == epochs
    assert rms(error_m(result.orbit)) < tolerance_m


def sampled_at(offset_ns):
    """Return observations whose true times are `offset_ns` after the whole 10 s, from 1 s data."""
    obs = observations(SPAN, 1)
    return obs.take(obs.time_ns % (10 * SECOND_NS) == offset_ns)


def test_the_clean_scene_gives_the_truth(scene):
    assert_true_orbit(scene.solve())
    assert_true_orbit(scene.solve(method="paper"), tolerance_m=0.12)


def test_files_in_any_order_overlapping_and_twice(scene):
    obs, middle_ns = observations(), SPAN[0] + HOUR_NS
    parts = [obs.between(middle_ns - 5 * MINUTE_NS, SPAN[1]), obs.between(0, middle_ns)]
    texts = [Rinex.of(parts[0], 4.01).text(), *[Rinex.of(parts[1]).text()] * 2]
    orbits = [orbit_text(DAY + DAY_NS), orbit_text(), orbit_text()]
    assert_same_orbit(
        scene.solve(obs=texts, orbits=orbits, clocks=[clock_text()] * 2), scene.solve(), 0
    )


def test_one_second_data_and_one_second_solutions(scene):
    assert_true_orbit(scene.solve(obs=level1b("GPS1B", SPAN, 1)))
    result = scene.solve(obs=level1b("GPS1B", SPAN, 1), settings={"interval_s": 1})
    assert_true_orbit(result, 7200)


def test_epochs_off_the_30_second_grid(scene):
    result = scene.solve(obs=Rinex.of(sampled_at(3 * SECOND_NS)).text())
    assert set(result.orbit["time_gps"].view(np.int64) % (30 * SECOND_NS)) == {3 * SECOND_NS}
    assert_true_orbit(result)


@pytest.mark.parametrize("offset_ns", [-300, 700_000, 250_000_000])
def test_time_tags_off_the_whole_second(scene, offset_ns):
    """A clock that is ahead tags each sample later, and adds the same to its ranges."""
    obs = observations()
    moved = {name: getattr(obs, name) + offset_ns * SPEED_OF_LIGHT_M_S / 1e9 for name in RANGES}
    result = scene.solve(
        obs=Rinex.of(replace(obs, time_ns=obs.time_ns + offset_ns, **moved)).text()
    )
    assert_true_orbit(result)
    if abs(offset_ns) < 10**6:
        assert_same_orbit(result, scene.solve())


@pytest.mark.parametrize("phase_jumps_too", [True, False])
def test_a_free_clock_that_jumps_by_a_millisecond(scene, monkeypatch, phase_jumps_too):
    def clock_m(satellite, time_ns):
        drift_s = 4e-7 * (time_ns - SPAN[0]) / SECOND_NS
        return SPEED_OF_LIGHT_M_S * (drift_s % 1e-3)

    clean = scene.solve()
    monkeypatch.setattr(receiver, "receiver_clock_m", clock_m)
    obs = read("observations", level1b.__wrapped__("GPS1B"))
    if not phase_jumps_too:
        jumps_m = SPEED_OF_LIGHT_M_S * 4e-7 * (obs.time_ns - SPAN[0]) / SECOND_NS - clock_m(
            None, obs.time_ns
        )
        obs = replace(obs, phase1_m=obs.phase1_m + jumps_m, phase2_m=obs.phase2_m + jumps_m)
    result = scene.solve(obs=Rinex.of(obs).text())
    assert_same_orbit(result, clean)
    assert (
        result.orbit.metadata["summary"]["ambiguities"]
        == clean.orbit.metadata["summary"]["ambiguities"]
    )
    assert_allclose(
        result.orbit["clock_m"], clock_m(None, result.orbit["time_gps"].view(np.int64)), atol=2
    )


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_no_signal_strength_at_all(scene, method):
    obs = Rinex.of(replace(observations(), strength=0 * observations().strength)).text()
    assert_same_orbit(
        scene.solve(obs=obs, method=method),
        scene.solve(method=method, settings={"min_strength": 0}),
        0,
    )


def test_c1_without_p1_is_warned_of_only_where_its_bias_is_left(scene):
    civil = Rinex.of(observations(), names=["L1", "L2", "C1", "P2"]).text()
    left = {"code_biases": False}
    with pytest.warns(KinorbWarning, match="100% of the codes .* bias is left in them"):
        result = scene.solve(obs=civil, settings=left)
    assert_same_orbit(result, scene.solve())
    assert_same_orbit(scene.solve(obs=civil), scene.solve())


def test_l2w_on_some_tracks_and_l2l_on_others(scene):
    obs, civil = observations(), ["L1W", "L2L", "C1W", "C2L"]
    shifted = replace(obs, phase2_m=obs.phase2_m + 0.061)  # a quarter of a cycle
    files = (
        Rinex.of(obs.take(obs.prn % 2 == 0), 3.04),
        Rinex.of(shifted.take(obs.prn % 2 == 1), 3.04, civil),
    )
    epochs = [(t, records | dict(files[1].epochs)[t]) for t, records in files[0].epochs]
    result = scene.solve(obs=Rinex(3.04, [*files[0].types, "L2L", "C2L"], epochs).text())
    assert_same_orbit(result, scene.solve())


def test_a_patchy_l2w_beside_a_steady_l2l(scene):
    obs = observations()
    shifted = replace(obs, phase2_m=obs.phase2_m + 7.25 * L2_WAVELENGTH_M)
    file = Rinex.of(shifted, 3.04, ["L1W", "L2L", "C1W", "C2W"])
    steady = scene.solve(obs=file.text())
    patchy = Rinex.of(obs.take((obs.time_ns // SECOND_NS + 137 * obs.prn) % 400 >= 100), 3.04)
    records = dict(file.epochs)
    for time_ns, others in patchy.epochs:
        for name, values in others.items():
            records[time_ns][name]["L2W"] = values["L2W"]
    file.types.append("L2W")
    assert_same_orbit(scene.solve(obs=file.text()), steady, 0)


def dropped(result, why):
    """Return the (PRN, seconds into the span) of the observations dropped for this reason."""
    rows = result.residuals["reason"] == why
    return set(
        zip(
            result.residuals["prn"][rows],
            (result.residuals["time_gps"][rows].view(np.int64) - SPAN[0]) // SECOND_NS,
            strict=True,
        )
    )


def prn_in_view(result, from_s, to_s):
    """Return the PRN of a satellite that is used at all epochs between these seconds."""
    time_s = (result.residuals["time_gps"].view(np.int64) - SPAN[0]) // SECOND_NS
    counts = np.bincount(
        result.residuals["prn"][(time_s >= from_s) & (time_s <= to_s) & result.residuals["used"]]
    )
    assert counts.max() == (to_s - from_s) // 30 + 1
    return counts.argmax()


def test_a_missing_clock_costs_just_its_observation(scene):
    clean = scene.solve()
    prn = prn_in_view(clean, 3000, 4200)
    result = scene.solve(
        clocks=re.sub(rf"AS G{prn:02d}  2008 02 01 05 00  0.*\n", "", clock_text())
    )
    assert dropped(result, "no GPS clock") - dropped(clean, "no GPS clock") == {(prn, 3600)}
    assert_same_orbit(result, clean)


@pytest.mark.parametrize("fault", ["zeros", "no record", "manoeuvre"])
def test_a_gap_in_an_orbit_costs_just_the_observations_that_it_touches(scene, fault):
    clean = scene.solve()
    prn = prn_in_view(clean, 3000, 4200)
    new = {
        "zeros": f"PG{prn:02d}{f'{0:14.6f}' * 3} 999999.999999\n",
        "no record": "",
        "manoeuvre": r"\2" + " " * 18 + "M\n",
    }
    orbits = re.sub(
        rf"(?s)(\*  2008  2  1  5  0 .*?)(PG{prn:02d}[^\n]*)\n",
        r"\1" + new[fault],
        orbit_text(),
        count=1,
    )
    result = scene.solve(orbits=orbits)
    last_s = 3570 if fault == "manoeuvre" else 4470
    assert dropped(result, "no GPS orbit") == {
        (p, t) for p, t in dropped(clean, "") if p == prn and 2700 < t <= last_s
    }
    assert_true_orbit(result)


def test_a_missing_satellite_and_a_missing_epoch(scene):
    prn = prn_in_view(scene.solve(), 3000, 4200)
    orbits = re.sub(
        rf"PG{prn:02d}.*\n", "", re.sub(r"\*  2008  2  1  4 30 [^*]*", "", orbit_text())
    )
    with (
        pytest.warns(KinorbWarning, match="59 epochs are left out: no GPS orbit"),
        pytest.warns(KinorbWarning, match=f"orbits has no orbit for G{prn:02d} in"),
    ):
        result = scene.solve(orbits=orbits)
    assert prn not in result.residuals["prn"][result.residuals["used"]]
    assert_true_orbit(result, 240 - 59, 0.1)  # a quarter of an hour now stands alone


def test_midnight_at_a_change_of_week_with_clocks_that_jump(scene):
    sunday_ns = DAY + 2 * DAY_NS
    span = (sunday_ns - 2 * HOUR_NS, sunday_ns + 2 * HOUR_NS)
    obs = Observations.merge(
        [observations((span[0], sunday_ns)), observations((sunday_ns, span[1]))]
    )
    clocks = read("clocks", clock_text(span))
    clocks = replace(
        clocks,
        offset_s=clocks.offset_s + (clocks.time_ns >= sunday_ns) * (1e-6 + 2e-11 * clocks.prn),
    )
    files = {
        "obs": Rinex.of(obs).text(),
        "orbits": [orbit_text(sunday_ns), orbit_text(sunday_ns - DAY_NS)],
        "clocks": products.write_clocks(clocks, antex="", comment=""),
        "attitude": level1b("SCA1B", span),
    }
    assert_true_orbit(
        scene.solve(**files), len(set(obs.time_ns[obs.time_ns % (30 * SECOND_NS) == 0]))
    )
    # The paper's method drops short tracks, which an arc's edge must not make.
    whole, after = (
        scene.solve(**files, method="paper", start=start) for start in (None, "2008-02-03")
    )
    assert len(after.dropped) == np.sum(whole.dropped["time_gps"].view(np.int64) >= sunday_ns)


def test_clocks_at_five_minutes_are_warned_of_and_weighted(scene):
    coarse = re.sub(r"AS G.{18}(.[1-46-9]  0|.. 30)\.0.*\n", "", clock_text())
    with pytest.warns(KinorbWarning, match="300 s apart"):
        result = scene.solve(clocks=coarse)
    residuals = result.residuals.to_pandas().query("used")
    on_record = residuals["time_gps"].dt.floor("5min") == residuals["time_gps"]
    assert (
        residuals["sigma_lc_m"][~on_record].median()
        > 2 * residuals["sigma_lc_m"][on_record].median()
    )
    assert_true_orbit(result, tolerance_m=0.1)


def test_an_antex_of_another_model_is_warned_of(scene):
    with pytest.warns(KinorbWarning, match="antenna model igs05, but .* is igs14"):
        scene.solve(antex=products.antex_file("igs14"))


def test_data_of_the_other_twin_is_refused(scene):
    with pytest.raises(InputError, match="obs: this is data of grace-a, not of grace-b"):
        scene.solve(satellite="grace-b")


def test_a_satellite_of_the_users_own(scene):
    data = scene.write(
        "mine.yaml",
        "my-leo: {period_s: 5640, pitch_deg: 0.92, antenna_l1_m: [-0.0004, -0.0004, -0.41397]}",
    )
    obs = replace(Rinex.of(observations()), marker="MY LEO").text()
    result = scene.solve(obs=obs, satellite="my-leo", satellite_data=data, attitude=None)
    assert_same_orbit(result, scene.solve(attitude=None), 2e-4)


def test_the_antenna_map_finds_the_simulated_pattern_and_can_be_given_back(scene):
    span = (DAY + HOUR_NS, DAY + 13 * HOUR_NS)
    files = {
        "obs": level1b("GPS1B", span),
        "clocks": clock_text(span),
        "attitude": level1b("SCA1B", span),
    }
    own = scene.solve(**files, out=scene.folder / "out")
    (antenna,) = read("antenna_map", (scene.folder / "out/antenna_map.atx").read_bytes()).antennas
    azimuth, elevation = (
        own.residuals[name][own.residuals["used"]] for name in ("azimuth_deg", "elevation_deg")
    )
    true_m = truth.receiver_pattern_m(azimuth, elevation)
    assert np.corrcoef(variation_m(antenna, GPS, azimuth, 90 - elevation), true_m)[0, 1] > 0.8
    assert_same_orbit(scene.solve(**files, antenna_map=scene.folder / "out/antenna_map.atx"), own)
    assert own.orbit.metadata["summary"]["ties"] > 150
    assert rms(error_m(own.orbit)) < 0.8 * rms(
        error_m(scene.solve(**files, settings={"tie_tracks": False}).orbit)
    )


def test_covariances_are_positive_and_match_the_errors(scene):
    orbit = scene.solve().orbit
    names = [
        ["sigma_x_m", "cov_xy_m2", "cov_xz_m2"],
        ["cov_xy_m2", "sigma_y_m", "cov_yz_m2"],
        ["cov_xz_m2", "cov_yz_m2", "sigma_z_m"],
    ]
    matrices = np.array([[orbit[n] ** (1 + n.startswith("sigma")) for n in row] for row in names]).T
    assert (np.linalg.eigvalsh(matrices) > 0).all()
    assert 0.5 < np.sqrt(np.trace(matrices.T).mean()) / rms(error_m(orbit)) < 2


@pytest.mark.parametrize("seed", range(4))
def test_slips_on_several_satellites_at_one_epoch(scene, seed):
    obs, at_ns = observations(), SPAN[0] + (1000 + 1500 * seed) * SECOND_NS
    chosen = np.random.default_rng(seed).choice(obs.prn[obs.time_ns == at_ns], 4, replace=False)
    slipped = np.isin(obs.prn, chosen) & (obs.time_ns >= at_ns)
    first_m, second_m = (
        obs.phase1_m + slipped * 5 * L1_WAVELENGTH_M,
        obs.phase2_m + slipped * 4 * L2_WAVELENGTH_M,
    )
    assert (
        error_m(
            scene.solve(
                obs=Rinex.of(replace(obs, phase1_m=first_m, phase2_m=second_m)).text()
            ).orbit
        ).max()
        < 0.25
    )


def test_clocks_at_two_rates_in_one_file(scene):
    mixed = re.sub(r"AS G[01].{17}(.[1-46-9]  0|.. 30)\.0.*\n", "", clock_text())
    with pytest.warns(KinorbWarning, match="300 s apart"):
        assert_true_orbit(scene.solve(clocks=mixed), tolerance_m=0.1)


def test_data_sparser_than_the_solution_counts_its_own_epochs(scene):
    obs = observations()
    summary = scene.solve(
        obs=Rinex.of(obs.take(obs.time_ns % MINUTE_NS == 0)).text()
    ).orbit.metadata["summary"]
    assert (summary["epochs_usable"], summary["epochs_expected"]) == (120, 120)


def test_predicted_orbits_are_warned_of(scene):
    with pytest.warns(KinorbWarning, match="predicted positions"):
        scene.solve(
            orbits=re.sub(r"(?m)^PG01.*", lambda line: line[0].ljust(79) + "P", orbit_text())
        )
