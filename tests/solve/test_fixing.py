"""Ambiguity resolution, code biases and GPS attitude, on two simulated hours."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import kinorb
from benchmarks.integers import FLOAT, SimulatedTwins
from kinorb.formats.records import CA_MODE, signal_pair
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.frames import axes_quaternion, conjugate, quaternion_axes
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS
from kinorb.models.transmitters import Products, extract_sp3_clocks
from kinorb.pipeline.solution_tables import build_result
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import method_named
from kinorb.simulate import truth
from kinorb.simulate.products import Series, product_file
from kinorb.solve.arc import set_up_equations
from kinorb.solve.linearise import Receiver
from tests.support.files import read
from tests.support.scene import DAY, ORBIT, SPAN, TWIN, level1b, observations, positions

pytestmark = pytest.mark.filterwarnings("error::kinorb.KinorbWarning")
SERIES = Series(biases=True)


@cache
def product(role, day_ns=DAY, series=SERIES):
    return read(role, product_file(role, day_ns, series))


@dataclass
class Solved:
    orbit: kinorb.Table
    residuals: kinorb.Table

    def __getitem__(self, key):
        return self.orbit.metadata["summary"][key]

    @property
    def error_m(self):
        true_m, _ = ORBIT.state(self.orbit["time_gps"].view(np.int64))
        return rms(length(positions(self.orbit) - true_m)[self.orbit["usable"]])

    @property
    def fixed_prns(self):
        return set(self.residuals["prn"][self.residuals["fixed"]].tolist())


def solve(obs=None, settings=None, span_ns=SPAN, **changed):
    given = {role: product(role) for role in ("orbits", "clocks", "antex", "biases")} | changed
    method = method_named("refined", settings)
    tracks = screen_span(observations() if obs is None else obs, TWIN, method.screening, span_ns)
    receiver = Receiver(TWIN, read("attitude", level1b("SCA1B", span_ns)))
    solution = solve_tracks(tracks, Products(**given), receiver, method, span_ns)
    result = build_result(solution, tracks, [], TWIN, method, span_ns)
    return Solved(result.orbit, result.residuals)


@cache
def clean():
    """Return the solution of the simulated data without any fault."""
    return solve()


def assert_as_good_as_clean(solved, share=0.85):
    assert solved["fixed_share"] > share
    assert solved.error_m < 1.15 * clean().error_m


def shifted_biases(prns, first_m, second_m):
    """Return the bias product with these satellites' L1 and L2 phase biases shifted."""
    biases = product("biases")
    band = biases.signal.astype("U2")
    shift_m = np.isin(biases.prn, prns) * ((band == "L1") * first_m + (band == "L2") * second_m)
    return replace(biases, bias_m=biases.bias_m + shift_m)


def test_fixing_improves_on_the_float_solution_and_is_reported():
    fixed, floating = clean(), solve(settings=FLOAT)
    assert fixed.error_m < 0.7 * floating.error_m
    assert fixed["formal_3d_m"] < floating["formal_3d_m"]
    assert fixed["fixed_share"] == fixed["ambiguities_fixed"] / fixed["ambiguities"] > 0.85
    assert (fixed["ties"], fixed["half_cycles"]) == (0, False)
    assert (fixed.orbit["n_fixed"] <= fixed.orbit["n_sats"]).all()
    assert fixed.orbit["n_fixed"].sum() == fixed.residuals["fixed"].sum() > 0
    assert floating["fixed_share"] == floating.orbit["n_fixed"].max() == 0


@pytest.mark.parametrize("fault", ["day", "relabelled day", "series", "sign"])
def test_wrong_biases_leave_the_solution_as_it_is_without_them(fault):
    own, other_day = product("biases"), product("biases", DAY + DAY_NS)
    biases, cause = {
        "day": (other_day, "no phase biases of that date"),
        "relabelled day": (replace(own, bias_m=other_day.bias_m), "narrow lanes"),
        "series": (product("biases", DAY, replace(SERIES, agency="TUG")), "narrow lanes"),
        "sign": (replace(own, bias_m=-own.bias_m), "wide lanes"),
    }[fault]
    with pytest.warns(kinorb.KinorbWarning, match=f"2008-02-01 stay float.*{cause}"):
        solved = solve(biases=biases)
    assert solved["ambiguities_fixed"] == 0
    assert np.array_equal(positions(solved.orbit), positions(solve(biases=None).orbit))


def test_a_satellite_without_biases_or_with_wrong_ones_stays_float():
    missing, wrong = sorted(clean().fixed_prns)[3:5]
    biases = shifted_biases([wrong], L1_WAVELENGTH_M / 2, L2_WAVELENGTH_M / 2)
    solved = solve(biases=biases.take(biases.prn != missing))
    assert solved.fixed_prns == clean().fixed_prns - {missing, wrong}
    assert_as_good_as_clean(solved, share=0.7)


@pytest.mark.parametrize("bands", ["independent", "both"])
def test_half_cycles_are_found_and_not_forced_to_be_whole(bands):
    obs = observations(SPAN, 10, bands == "independent")
    half = (bands == "both") * (obs.prn % 2) / 2
    obs = replace(
        obs,
        phase1_m=obs.phase1_m + half * L1_WAVELENGTH_M,
        phase2_m=obs.phase2_m + half * L2_WAVELENGTH_M,
        phase_ca_m=obs.phase_ca_m + half * L1_WAVELENGTH_M,
    )
    solved = solve(obs)
    assert solved["half_cycles"]
    assert_as_good_as_clean(solved, share=0.7)


def test_ties_do_not_force_whole_cycles_either():
    span_ns = (DAY + 2 * HOUR_NS, DAY + 10 * HOUR_NS)
    obs = observations(span_ns, 30, True)
    tied, floating = solve(obs, None, span_ns, biases=None), solve(obs, FLOAT, span_ns)
    assert tied["half_cycles"]
    assert tied.error_m < floating.error_m


def test_declared_half_cycles_are_believed():
    obs = observations()
    assert solve(replace(obs, origins=(replace(obs.origins[0], half_cycles=True),)))["half_cycles"]


def with_civil_code():
    """Return the simulated observations with the C/A code, and its bias, in place of P1."""
    obs = observations()
    return replace(
        obs,
        code1_m=obs.code1_m + truth.civil_code_bias_m(obs.prn),
        civil_code=np.ones(len(obs), dtype=bool),
        code_signals=signal_pair(np.full(len(obs), CA_MODE), 0),
    )


@pytest.mark.parametrize(("signal", "sign"), [("C1C", 1), ("C1C-C1W", 1), ("C1W-C1C", -1)])
def test_civil_code_with_its_biases_is_as_good_as_p_code(signal, sign):
    biases = product("biases")
    civil = biases.signal == "C1C"
    biases = replace(
        biases,
        signal=np.where(civil, signal, biases.signal),
        bias_m=np.where(civil, sign, 1) * biases.bias_m,
    )
    apart_m = positions(solve(with_civil_code(), biases=biases).orbit) - positions(clean().orbit)
    assert np.abs(apart_m).max() < 1e-4


def test_civil_code_without_its_biases_stays_float():
    biases = product("biases")
    with pytest.warns(kinorb.KinorbWarning) as caught:
        solved = solve(with_civil_code(), biases=biases.take(biases.signal != "C1C"))
    assert any("stay float: the civil codes' biases" in str(one.message) for one in caught)
    assert solved["ambiguities_fixed"] == 0


def test_code_biases_of_another_date_are_not_applied():
    biases = product("biases", DAY + DAY_NS)
    with pytest.warns(kinorb.KinorbWarning, match="not valid for 2008-02-01"):
        solve(biases=biases.take(biases.signal == "C1C"))


def test_the_antennas_share_of_the_wide_lane():
    """L2's phase centre is 24.2 mm above L1's on GRACE; here it is 10 mm below on GPS."""
    antex, method = product("antex"), method_named("refined")
    lower_m = np.array([[0, 0, 0], [0, 0, 0.01]])
    antennas = tuple(replace(one, offset_m=one.offset_m + lower_m) for one in antex.antennas)
    products = Products(product("orbits"), product("clocks"), replace(antex, antennas=antennas))
    tracks = screen_span(observations(), TWIN, method.screening, SPAN)
    model = set_up_equations(tracks, products, Receiver(TWIN), method.solver, SPAN).model
    expected_m = 3.97 * 0.0242 * np.sin(np.radians(model.elevation_deg))
    assert model.receiver_wide_lane_m == pytest.approx(expected_m, abs=0.0005)
    assert model.gps_wide_lane_m == pytest.approx(3.97 * 0.01, rel=0.05)


def test_a_second_signal_on_l2_may_be_a_quarter_cycle_off():
    obs = observations()
    l2c = obs.prn % 2
    obs = replace(
        obs,
        phase2_m=obs.phase2_m + l2c * L2_WAVELENGTH_M / 4,
        signals=signal_pair(0 * l2c, 4 * l2c),
    )
    solved = solve(obs)
    assert not solved["half_cycles"]
    assert_as_good_as_clean(solved, share=0.7)


def test_each_day_is_fixed_with_its_own_biases():
    span_ns = (DAY + 23 * HOUR_NS, DAY + 25 * HOUR_NS)
    both = {
        role: type(product(role)).merge([product(role), product(role, DAY + DAY_NS)])
        for role in ("orbits", "clocks", "biases")
    }
    solved = solve(observations(span_ns), None, span_ns, **both)
    assert solved["fixed_share"] > 0.75
    assert solved.error_m < 0.015
    with pytest.warns(kinorb.KinorbWarning, match="of 2008-02-02 stay float"):
        orbit = solve(
            observations(span_ns), None, span_ns, **both | {"biases": product("biases")}
        ).orbit
    first_day = orbit["time_gps"].view(np.int64) < DAY + DAY_NS
    assert np.median(orbit["n_fixed"][first_day]) > 5
    assert not orbit["n_fixed"][~first_day].any()


def test_positions_at_10_s_are_fixed_too():
    assert solve(settings={"interval_s": 10})["fixed_share"] > 0.85


def test_weak_data_stays_float_without_blaming_the_biases():
    with pytest.warns(kinorb.KinorbWarning, match="900 s apart") as caught:
        solved = solve(clocks=extract_sp3_clocks(product("orbits")))
    assert len(caught) == 1
    assert solved.error_m <= 1.05 * solve_quietly(
        clocks=extract_sp3_clocks(product("orbits")), biases=None
    )


def solve_quietly(**changed):
    """Solve a case that must give a warning, and return its RMS error."""
    with pytest.warns(kinorb.KinorbWarning):
        return solve(**changed).error_m


def add_yaw(attitudes, angle_rad):
    """Return the attitudes turned about their Z axes by these angles."""
    x, y, z = quaternion_axes(attitudes.quaternion).swapaxes(0, 1)
    cos, sin = np.cos(angle_rad)[:, None], np.sin(angle_rad)[:, None]
    axes = np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=1)
    return replace(attitudes, quaternion=axes_quaternion(axes))


@pytest.mark.parametrize(("step_s", "turn_s"), [(30, 3600), (900, np.inf)])
def test_the_products_attitude_takes_out_the_wind_up_of_a_yaw(step_s, turn_s):
    """Each satellite with a centred antenna has its own yaw; under dense records some spin."""

    def turns(prn, time_ns):
        return 0.37 * prn + prn % 2 * (time_ns - DAY) / SECOND_NS / turn_s

    antex, attitudes = product("antex"), product("gps_attitude")
    centred = [one.serial for one in antex.antennas if not one.offset_m[:, :2].any()]
    attitudes = attitudes.take(attitudes.time_ns % (step_s * SECOND_NS) == 0)
    attitudes = replace(attitudes, step_ns=np.full(len(attitudes), step_s * SECOND_NS))
    prn = np.char.lstrip(attitudes.satellite, "G").astype(int)
    angle_rad = 2 * np.pi * turns(prn, attitudes.time_ns) * np.isin(attitudes.satellite, centred)
    obs = observations()
    # A turn about the axis that points at the receiver shortens the phase of a right-handed wave.
    cycles = -turns(obs.prn, obs.time_ns) * np.isin(obs.prn, [int(name[1:]) for name in centred])
    obs = replace(
        obs,
        phase1_m=obs.phase1_m + cycles * L1_WAVELENGTH_M,
        phase2_m=obs.phase2_m + cycles * L2_WAVELENGTH_M,
        phase_ca_m=obs.phase_ca_m + cycles * L1_WAVELENGTH_M,
    )
    assert np.ptp(cycles % 1) * GPS.carriers.narrow_lane_m > 0.05
    assert_as_good_as_clean(solve(obs, attitude=add_yaw(attitudes, angle_rad)))


@pytest.mark.parametrize("fault", ["day", "sense"])
def test_attitude_that_does_not_fit_gives_nominal_yaw_and_a_warning(fault):
    attitudes = product("gps_attitude")
    changed = {
        "day": {"time_ns": attitudes.time_ns + DAY_NS},
        "sense": {"quaternion": conjugate(attitudes.quaternion)},
    }[fault]
    with pytest.warns(kinorb.KinorbWarning, match="the rest have nominal yaw"):
        assert_as_good_as_clean(solve(attitude=replace(attitudes, **changed)))


def test_fixing_lowers_the_simulated_k_band_residuals(tmp_path):
    twins = SimulatedTwins(tmp_path, hours=3)
    floating, fixed = (twins.solve(one)[1].metadata["summary"] for one in (FLOAT, {}))
    assert fixed["used"] >= 0.95 * fixed["epochs"]
    assert fixed["rms_m"] < 0.6 * floating["rms_m"]


@pytest.mark.parametrize("applied", [False, True])
def test_where_the_header_is_silent_the_wide_lanes_show_if_antenna_offsets_were_applied(applied):
    """Every other GPS antenna gets offsets that differ by band, but leave LC as it is."""
    antex, biases = product("antex"), product("biases")
    apart_m = np.outer([60**2, 77**2], [0, 0, 0.1 / (77**2 - 60**2)])  # 0.46 wide lanes
    antennas = [
        replace(one, offset_m=one.offset_m + apart_m * (int(one.serial[1:]) % 2))
        for one in antex.antennas
    ]
    obs = observations()
    first_m, second_m = -apart_m[:, 2:] * (obs.prn % 2) * 0.985 * applied
    obs = replace(obs, phase1_m=obs.phase1_m + first_m, phase_ca_m=obs.phase_ca_m + first_m)
    obs = replace(obs, phase2_m=obs.phase2_m + second_m)
    obs = replace(obs, code1_m=obs.code1_m + first_m, code2_m=obs.code2_m + second_m)
    guess = np.full(len(biases), not applied)
    silent = replace(biases, antenna_applied=guess, antenna_stated=guess & False)
    changed = {"antex": replace(antex, antennas=tuple(antennas))}
    assert_as_good_as_clean(solve(obs, biases=silent, **changed))
    with pytest.warns(kinorb.KinorbWarning, match="stay float"):
        solve(obs, biases=replace(silent, antenna_stated=guess | True), **changed)
