"""Simulated data with one fault gives the right orbit, or a message that names the cause."""

import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinorb import KinorbError, KinorbWarning
from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from kinorb.geodesy.frames import axes_quaternion, quaternion_axes
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS
from kinorb.models.attitude_gaps import rotate_axes
from kinorb.models.transmitters import Products
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import method_named
from kinorb.simulate import products
from kinorb.solve.linearise import Receiver
from tests.support.files import Rinex, read
from tests.support.scene import ORBIT, SPAN, TWIN, clock_text, level1b, observations, orbit_text

pytestmark = pytest.mark.filterwarnings("error")
OBS, BAD = observations(), 23
SECONDS, OWN = (OBS.time_ns - SPAN[0]) / SECOND_NS, OBS.prn == BAD
RANDOM = np.random.default_rng(0).normal(size=len(OBS))


@cache
def series():
    """Return the simulated GPS orbits, clocks and ANTEX, free of faults."""
    antex = read("antex", products.antex_file("igs05"), "the.atx")
    orbits = read("orbits", orbit_text(), "the.sp3")
    return Products(orbits, read("clocks", clock_text(), "the.clk"), antex)


def solve(obs=OBS, method="refined", settings=None, span=SPAN, **changed_products):
    """Solve the simulated arc, with any of its observations, settings or products replaced."""
    chosen, receiver = method_named(method, settings), Receiver(TWIN, attitude())
    tracks = screen_span(obs, TWIN, chosen.screening, span)
    return solve_tracks(tracks, replace(series(), **changed_products), receiver, chosen, span)


@cache
def attitude():
    return read("attitude", level1b("SCA1B"))


def error_m(solution):
    """Return the 3D distance of each usable position from the true orbit."""
    positions = solution.positions.take(solution.positions.usable)
    return length(positions.position_m - ORBIT.state(positions.time_ns)[0])


def ambiguities(solution):
    """Return the number of ambiguities in a solution."""
    return len(set(solution.residuals.ambiguity.tolist()) - {-1})


def add_to_ranges(obs=OBS, *, phase_m=0.0, code_m=0.0, cycles=(0, 0)):
    """Return the observations with metres added to both bands, and `cycles` to L1 and L2."""
    return replace(
        obs,
        phase1_m=obs.phase1_m + phase_m + cycles[0] * L1_WAVELENGTH_M,
        phase2_m=obs.phase2_m + phase_m + cycles[1] * L2_WAVELENGTH_M,
        code1_m=obs.code1_m + code_m,
        code2_m=obs.code2_m + code_m,
        phase_ca_m=obs.phase_ca_m + phase_m + cycles[0] * L1_WAVELENGTH_M,
    )


def scale_phases(l1_factor, l2_factor):
    """Return the simulated observations with their L1 and L2 phases multiplied by these factors."""
    return replace(
        OBS,
        phase1_m=OBS.phase1_m * l1_factor,
        phase_ca_m=OBS.phase_ca_m * l1_factor,
        phase2_m=OBS.phase2_m * l2_factor,
    )


def add_clock_error(error_m):
    """Return the `clocks` argument of `solve`, with an error added to the GPS clocks.

    `error_m` is a function of the seconds and the PRN.
    """
    clocks = series().clocks
    seconds = (clocks.time_ns - SPAN[0]) / SECOND_NS
    return {
        "clocks": replace(clocks, offset_s=clocks.offset_s + error_m(seconds, clocks.prn) / 3e8)
    }


def shift_bad_orbit(size_m):
    """Return the `orbits` argument of `solve`, with the bad satellite shifted on each axis."""
    orbits = series().orbits
    moved_m = orbits.position_m + size_m * (orbits.satellite == f"G{BAD}")[:, None]
    return {"orbits": replace(orbits, position_m=moved_m)}


def change_bad_antenna(change):
    """Return the `antex` argument of `solve`, with the bad satellite's antenna changed.

    The antenna is left out if `change` returns None.
    """
    changed = (
        change(antenna) if antenna.serial == f"G{BAD}" else antenna
        for antenna in series().antex.antennas
    )
    return {"antex": replace(series().antex, antennas=tuple(filter(None, changed)))}


BAD_SATELLITES = {
    "negative code": lambda: {"obs": add_to_ranges(code_m=-2 * OBS.code1_m * OWN)},
    "code 3000 km off": lambda: {"obs": add_to_ranges(code_m=3e6 * OWN)},
    "reversed phase": lambda: {"obs": scale_phases(1 - 2 * OWN, 1 - 2 * OWN)},
    "noisy phase": lambda: {"obs": add_to_ranges(phase_m=0.2 * RANDOM * OWN)},
    "slowly drifting phase": lambda: {"obs": add_to_ranges(phase_m=0.001 * SECONDS * OWN)},
    "swinging clock": lambda: add_clock_error(lambda s, prn: 0.2 * np.sin(s / 200) * (prn == BAD)),
    "orbit 3 m off": lambda: shift_bad_orbit(3.0),
    "orbit 10 km off": lambda: shift_bad_orbit(1e4),
    "wrong antenna": lambda: change_bad_antenna(
        lambda one: replace(one, offset_m=one.offset_m + np.array([0.5, 0, 2]))
    ),
}


@pytest.mark.parametrize("fault", BAD_SATELLITES)
def test_a_bad_satellite_costs_just_its_own_observations_and_is_named(fault):
    with pytest.warns(KinorbWarning, match=f"G{BAD} does not fit") as caught:
        solution = solve(**BAD_SATELLITES[fault]())
    without = solve(OBS.take(~OWN))
    assert len(caught) == 1
    assert set(solution.residuals.prn[solution.residuals.reason == Reason.BAD_SATELLITE]) == {BAD}
    np.testing.assert_allclose(error_m(solution), error_m(without), atol=1e-3)


def test_code_that_is_metres_off_on_one_satellite_costs_nothing():
    solution, clean = solve(add_to_ranges(code_m=8.0 * OWN)), solve()
    assert (solution.positions.usable.sum(), ambiguities(solution)) == (240, ambiguities(clean))
    assert rms(error_m(solution)) < 0.04


@pytest.mark.parametrize("method", ["paper", "refined"])
@pytest.mark.parametrize(
    ("offset_s", "words"),
    [(4e-5, r"0\.0[34]\d* ms later"), (-1e-3, "(1|0.9.) ms earlier"), (14, "14 s later.*UTC")],
)
def test_wrong_time_tags_are_refused_with_their_offset(method, offset_s, words):
    with pytest.raises(KinorbError, match=f"time tags are {words}"):
        solve(replace(OBS, time_ns=OBS.time_ns + round(offset_s * 1e9)), method)


@pytest.mark.parametrize(
    ("obs", "words"),
    [
        (scale_phases(-1, -1), "sign is reversed"),
        (scale_phases(L1_WAVELENGTH_M, L2_WAVELENGTH_M), "in metres, where cycles are due"),
        (scale_phases(1 / L1_WAVELENGTH_M, 1 / L2_WAVELENGTH_M), "in cycles, where metres are due"),
        (scale_phases(60 / 77, 77 / 60), "swapped"),
        (scale_phases(1, 2), "check the units"),
        (scale_phases(1 + 3e-7, 1 + 3e-7), r"scale error of \+(2\.[7-9]|3\.[0-3])e-07"),
        (add_to_ranges(code_m=2 * SECONDS), "codes drift from the phases by 2 m/s"),
        (replace(OBS, phase2_m=OBS.phase1_m, phase_ca_m=OBS.phase1_m), "residuals are .* times"),
        (replace(OBS, lost_lock=RANDOM > 0.8), "too many cycle slips"),
    ],
)
def test_data_that_cannot_give_an_orbit_is_refused_with_its_cause(obs, words):
    with pytest.raises(KinorbError, match=words):
        solve(obs)


def test_quaternions_of_other_body_axes_are_warned_of():
    w, x, y, z = attitude().quaternion.T
    upside_down = Receiver(TWIN, replace(attitude(), quaternion=np.column_stack([-x, w, z, -y])))
    method = method_named("refined")
    tracks = screen_span(OBS, TWIN, method.screening, SPAN)
    with pytest.warns(KinorbWarning, match="signals come from behind the antenna"):
        solve_tracks(tracks, series(), upside_down, method, SPAN)


def test_slowly_drifting_code_is_warned_of():
    with pytest.warns(KinorbWarning, match=r"codes drift from the phases by 0\.00(5|4[89]|51) m/s"):
        assert rms(error_m(solve(add_to_ranges(code_m=0.005 * SECONDS)))) < 0.08


def test_poor_clocks_are_refused_but_white_noise_is_not():
    poor = add_clock_error(lambda seconds, prn: 0.04 * np.sin(seconds / 200 + 2.4 * prn))
    with pytest.raises(KinorbError, match="times what these products should give") as refusal:
        solve(**poor)
    factor = float(re.search(r"raise phase_sigma_m to (\S+) times", str(refusal.value))[1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "G.. does not fit")  # of poor clocks, one may stand out
        advised = solve(**poor, settings={"phase_sigma_m": 0.005 * factor})
    assert advised.positions.usable.mean() > 0.5
    assert solve(add_to_ranges(phase_m=0.02 * RANDOM)).positions.usable.mean() > 0.9


def test_a_larger_sigma_is_not_advised_where_it_cannot_help():
    hopeless = add_clock_error(lambda seconds, prn: 0.3 * np.sin(seconds / 200 + 2.4 * prn))
    with pytest.raises(KinorbError, match=r"should give.* the phases of L1 and L2$"):
        solve(**hopeless)
    poor = add_clock_error(lambda seconds, prn: 0.04 * np.sin(seconds / 200 + 2.4 * prn))
    orbits = series().orbits
    broadcast = replace(orbits, origins=(replace(orbits.origins[0], orbit_type="BCT"),))
    with (
        pytest.warns(KinorbWarning, match="broadcast orbits"),
        pytest.raises(KinorbError, match=r"mm\)\. Give final precise .* in place of the\.sp3$"),
    ):
        solve(**poor, orbits=broadcast)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_huge_unflagged_steps_on_half_of_the_satellites(method):
    cycles = -1e8 * (SECONDS >= 4000) * (OBS.prn % 2)
    solution = solve(add_to_ranges(cycles=(cycles, cycles)), method)
    assert len(error_m(solution)) == 240
    assert rms(error_m(solution)) < 1.5 * rms(error_m(solve(method=method)))


@pytest.mark.parametrize("cycles", [(0.5, 0), (0, -0.5), (0.5, 0.5), (2, 1.5), (4.5, 3.5)])
def test_slips_of_half_cycles(cycles):
    slipped = OWN & (SECONDS >= 3600)
    solution = solve(add_to_ranges(cycles=np.outer(cycles, slipped)))
    assert ambiguities(solution) == ambiguities(solve()) + 1
    assert rms(error_m(solution)) < 0.04


def test_an_interval_finer_than_the_data_changes_nothing():
    fine, own = (solve(settings={"interval_s": step_s}).positions for step_s in (1, 10))
    np.testing.assert_allclose(fine.covariance_m2, own.covariance_m2)


WILD = st.sampled_from([0.0, np.nan, np.inf, 1e-300]) | st.builds(
    lambda sign, power: sign * 10.0**power,
    st.sampled_from([-1, 1]),
    st.floats(-1, 12) | st.floats(12, 308),
)
DAMAGE = st.tuples(
    st.sampled_from(["phase1_m phase_ca_m", "phase2_m", "code1_m", "code1_m code2_m"]),
    st.sampled_from([1, 2, 3, 7]),  # every so-manieth satellite
    st.integers(0, 2400),
    st.sampled_from([10, 300, 9999]),
    WILD,
    st.sampled_from([np.add, np.multiply, lambda old, value: value + 0 * old]),
)


@given(st.lists(DAMAGE, min_size=1, max_size=3), st.sampled_from(["paper", "refined"]))
def test_wild_values_give_an_orbit_or_our_own_error(damages, method):
    columns = {name: values.copy() for name, values in OBS.columns().items()}
    for names, every, start_s, length_s, value, change in damages:
        rows = (OBS.prn % every == 0) & (start_s <= SECONDS) & (start_s + length_s > SECONDS)
        for name in names.split():
            with np.errstate(all="ignore"):
                columns[name][rows] = change(columns[name][rows], value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KinorbWarning)
        try:
            solution = solve(Observations(**columns), method, span=(SPAN[0], SPAN[0] + HOUR_NS))
        except KinorbError:
            return
    assert error_m(solution).max() < 1.0


def solve_from_two_files(scene, at_ns, jump_m):
    """Return the summary of a solution from two files, whose phases jump where they meet."""
    later = OBS.time_ns >= at_ns
    obs = replace(
        OBS, phase1_m=OBS.phase1_m + later * jump_m[0], phase2_m=OBS.phase2_m + later * jump_m[1]
    )
    files = [Rinex.of(obs.take(rows)).text() for rows in (~later, later)]
    return scene.solve(obs=files, method="paper").orbit.metadata["summary"]


@pytest.mark.parametrize(("size_m", "on_both"), [(3.0, False), (0.1, False), (0.04, True)])
def test_phases_levelled_anew_in_each_file_cost_ambiguities_but_no_data(scene, size_m, on_both):
    at_ns = SPAN[0] + 47 * MINUTE_NS + 10 * SECOND_NS
    jump_m = np.random.default_rng(1).normal(0, size_m, (2, 33))[:, OBS.prn]
    if on_both:
        jump_m[1] = jump_m[0]
    whole, split = (
        solve_from_two_files(scene, at_ns, 0 * jump_m),
        solve_from_two_files(scene, at_ns, jump_m),
    )
    assert split["dropped_in_preprocessing"] == whole["dropped_in_preprocessing"]
    assert split["epochs_usable"] == whole["epochs_usable"] == 240
    assert split["ambiguities"] >= whole["ambiguities"] + 6
    assert split["lc_rms_m"] <= whole["lc_rms_m"]


def test_files_that_go_on_give_the_orbit_of_one_file():
    pieces = replace(OBS, file_start_ns=OBS.time_ns // (20 * MINUTE_NS) * (20 * MINUTE_NS))
    assert error_m(solve(pieces, "paper")).tolist() == error_m(solve(OBS, "paper")).tolist()


def change_header(rows, **header):
    """Return a product's rows with these fields of their file's header replaced."""
    return replace(rows, origins=(replace(rows.origins[0], **header),))


def solve_with_headers(sp3=None, clk=None, release="IGS05"):
    orbits, clocks, antex = series().orbits, series().clocks, series().antex
    antex = replace(antex, origin=replace(antex.origin, antex=release))
    orbits, clocks = change_header(orbits, **sp3 or {}), change_header(clocks, **clk or {})
    return solve(span=(SPAN[0], SPAN[0] + HOUR_NS), orbits=orbits, clocks=clocks, antex=antex)


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ({"sp3": {"antex": "IGS05_1461"}, "release": "IGS05_1402"}, "IGS05_1402, older .*_1461"),
        ({"clk": {"antex": "igs05_1461.atx"}, "release": "IGS05_1402"}, "older .* the.clk"),
        ({"release": "IGS05_1365"}, "99 weeks older than the observations"),
        ({"sp3": {"orbit_type": "BCT"}}, "the.sp3 .* broadcast"),
        ({"sp3": {"agency": "GFZ"}, "clk": {"agency": "COD"}}, "the.sp3 is of GFZ.*clk is of CODE"),
        ({"sp3": {"agency": "IGS"}, "clk": {"agency": "GRG"}}, "different analysis centres"),
    ],
)
def test_products_that_do_not_belong_together_are_warned_of(headers, words):
    with pytest.warns(KinorbWarning, match=words):
        solve_with_headers(**headers)


@pytest.mark.parametrize(
    "headers",
    [
        {"sp3": {"antex": "IGS05_1461"}, "release": "IGS05_1627"},
        {"sp3": {"antex": "IGS05_1365"}, "release": "IGS05_1365"},
        {"sp3": {"agency": "AIUB", "orbit_type": "HLM"}, "clk": {"agency": "COD"}},
        {"sp3": {"agency": "GRGS"}, "clk": {"agency": "GRG"}},
        {"sp3": {"agency": "OURS"}, "clk": {"agency": "ESA"}},
    ],
)
def test_products_that_do_raise_no_alarm(headers):
    assert solve_with_headers(**headers).positions.usable.all()


def test_a_satellite_missing_from_the_antex_is_named():
    with pytest.warns(KinorbWarning, match=re.escape("the.atx has no antenna") + f".* G{BAD}"):
        assert solve(**change_bad_antenna(lambda _: None)).positions.usable.all()


def test_an_antex_without_offsets_is_warned_of():
    antex = series().antex
    zero = tuple(replace(one, offset_m=0 * one.offset_m) for one in antex.antennas)
    with pytest.warns(KinorbWarning) as caught:
        solve(antex=replace(antex, antennas=zero))
    assert re.match(f"the.atx gives next to no Z offset for .*G{BAD}", str(caught[0].message))


def test_nominal_attitude_with_an_antenna_far_off_the_z_axis_is_warned_of():
    method, boom = (
        method_named("refined"),
        replace(TWIN, antenna_l1_m=(-1.5, 0, -0.4), antenna_l2_m=None),
    )
    tracks = screen_span(OBS, TWIN, method.screening, SPAN)
    with pytest.warns(KinorbWarning, match=r"direction of flight .* 3\.00 m off along the track"):
        solve_tracks(tracks, series(), Receiver(boom), method, SPAN)
    solve_tracks(tracks, series(), Receiver(boom, attitude()), method, SPAN)


def test_what_a_gap_leaves_unknown_of_a_turn_shows_in_the_covariance_and_in_usable():
    """GPS sees only the antenna, so the same data serves for one that is put on a boom."""
    own, method = attitude(), method_named("refined")
    seconds = (own.time_ns - SPAN[0]) / SECOND_NS
    yaw_rad = np.outer(np.interp(seconds, [3000, 3600], [0, 2]), [0, 0, 1])
    yawed = replace(
        own, quaternion=axes_quaternion(rotate_axes(quaternion_axes(own.quaternion), yaw_rad))
    )
    cut = yawed.take((seconds < 2900) | (seconds > 3700))
    boom = replace(TWIN, antenna_l1_m=(0.5, 0, -0.414), antenna_l2_m=None)
    tracks = screen_span(OBS, TWIN, method.screening, SPAN)
    whole = solve_tracks(tracks, series(), Receiver(boom, yawed), method, SPAN).positions
    with pytest.warns(KinorbWarning, match="has gaps while the satellite is turned"):
        found = solve_tracks(tracks, series(), Receiver(boom, cut), method, SPAN).positions
    sigma_m = np.einsum("eii->e", found.covariance_m2) ** 0.5
    moved_m = length(found.position_m - whole.position_m)
    assert moved_m.max() > 0.05
    assert (moved_m < sigma_m).all()
    assert whole.usable.all()
    assert found.usable[found.attitude_measured].all()
    assert found.usable[~found.attitude_measured].mean() < 0.2
