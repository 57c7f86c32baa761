"""Steps of the receiver's clock and of the GPS products, in simulated data, cost nothing."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import KinorbWarning
from kinorb.formats.records import Clocks, Ephemeris
from kinorb.geodesy.arrays import changes, length, rms
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.time import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from kinorb.models.transmitters import (
    Products,
    extract_sp3_clocks,
    interpolate_transmitters,
    select_transmitters,
)
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.preprocess.tracks import screen
from kinorb.settings import METHODS
from tests.solve import test_fixing as fixing
from tests.solve.test_faulty_inputs import (
    OBS,
    SECONDS,
    add_to_ranges,
    ambiguities,
    error_m,
    series,
    solve,
)
from tests.support.scene import DAY, SPAN, TWIN

pytestmark = pytest.mark.filterwarnings("error::kinorb.KinorbWarning")


def add_clock_steps(offset_s, where, obs=OBS):
    """Add a receiver clock offset to those of "phases", "codes" and "tags" that `where` names."""
    offset_m = SPEED_OF_LIGHT_M_S * offset_s
    if "phases" in where:
        obs = add_to_ranges(obs, phase_m=offset_m)
    if "codes" in where:
        obs = add_to_ranges(obs, code_m=offset_m)
    if "tags" in where:
        obs = replace(obs, time_ns=obs.time_ns + np.rint(offset_s * SECOND_NS).astype(np.int64))
    return obs


@pytest.fixture(scope="module")
def clean():
    return {method: solve(method=method) for method in METHODS}


@pytest.mark.parametrize("where", ["tags codes", "tags phases", "codes", "phases"])
@pytest.mark.parametrize(
    ("method", "step_s", "every_s"),
    [("refined", 2e-5, 1300), ("paper", -3.7e-4, 2000), ("paper", 1e-8, 700)],
)
def test_a_receivers_clock_may_step_by_any_amount(clean, where, method, step_s, every_s):
    solution = solve(add_clock_steps(step_s * (SECONDS // every_s), where), method)
    assert ambiguities(solution) == ambiguities(clean[method])
    assert len(error_m(solution)) == 240
    assert rms(error_m(solution)) < rms(error_m(clean[method])) + 0.003


def test_steps_of_the_codes_before_the_first_epoch_are_found_or_else_warned_of(clean):
    obs = add_clock_steps(5e-5 * (SECONDS // 1500 + 3), "codes")
    assert rms(error_m(solve(obs))) < rms(error_m(clean["refined"])) + 0.003
    with pytest.warns(KinorbWarning, match=r"step by 0\.05 ms where the receiver's clock does not"):
        screen(add_to_ranges(obs, phase_m=1e5 * OBS.prn), TWIN.period_s, METHODS["paper"].screening)


@pytest.mark.parametrize("fault", ["spike", "slips"])
def test_what_all_codes_do_for_an_epoch_and_slips_of_a_few_are_no_clock_steps(fault):
    if fault == "spike":
        obs = add_to_ranges(code_m=4e3 * (SECONDS == 3000))
    else:
        slipped = (SECONDS >= 3000) * (OBS.prn % 3 == 0)
        obs = add_to_ranges(cycles=np.outer((77, 60), slipped))
    before, after = (screen(one, TWIN.period_s, METHODS["paper"].screening) for one in (OBS, obs))
    assert_allclose(*(one.phase_m[one.prn % 3 > 0] for one in (before, after)), atol=1e-6, rtol=0)


def merge_as_stored(parts):
    """Merge these parts as a campaign does: each is first stored as its columns."""
    kind = type(parts[0])
    return kind.merge([kind(**kind.merge([part]).columns()) for part in parts])


def cut_to_file(rows, start_ns, end_ns, **changed):
    """Return a span of a product's rows as if it were a file of its own, with columns `changed`."""
    columns = replace(rows, **changed).between(start_ns, end_ns).columns()
    return type(rows)(**{name: v for name, v in columns.items() if name != "file_start_ns"})


def states(boundary_ns, orbits=None, clocks=None):
    """Return all GPS satellites' states every 100 s, for an hour on both sides of a file boundary.

    Also returns each row's PRN, and whether it lies after the boundary.
    """
    epoch_ns = boundary_ns + np.arange(-3590, 3600, 100) * SECOND_NS
    prn, epoch = np.divmod(np.arange(len(epoch_ns), 31 * len(epoch_ns)), len(epoch_ns))
    products = Products(
        orbits or series().orbits, clocks or extract_sp3_clocks(series().orbits), series().antex
    )
    gps = interpolate_transmitters(products, epoch_ns, epoch, prn, 10)
    return gps, prn, gps.time_ns >= boundary_ns


@pytest.mark.parametrize(("hour", "size_m"), [(4, 0.03), (13.25, 0.5), (21, 0.0)])
def test_each_time_has_the_orbit_of_its_own_file(hour, size_m):
    (orbits, own), boundary_ns = select_transmitters(series().orbits), DAY + round(hour * HOUR_NS)
    step_m = size_m * np.sign(np.random.default_rng(0).normal(size=(33, 3)))
    later = cut_to_file(
        orbits, boundary_ns, DAY + DAY_NS, position_m=orbits.position_m + step_m[own]
    )
    whole, prn, after = states(boundary_ns)
    found, _, _ = states(
        boundary_ns, merge_as_stored([later, cut_to_file(orbits, DAY, boundary_ns)])
    )
    missed_m = length(found.position_m - whole.position_m - step_m[prn] * after[:, None])
    assert np.nanmax(missed_m) <= 0.004 * bool(size_m)
    seen = np.isfinite(missed_m) & ~changes(prn)
    assert (changes(found.solution) == changes(after) * bool(size_m))[seen].all()


def test_orbits_may_step_at_midnight_inside_one_file():
    days = [fixing.product("orbits", day_ns) for day_ns in (DAY, DAY + DAY_NS)]
    moved = replace(days[1], position_m=days[1].position_m + 0.05)
    whole, found = (
        states(DAY + DAY_NS, cut_to_file(Ephemeris.merge([days[0], day]), DAY, DAY + 2 * DAY_NS))[0]
        for day in (days[1], moved)
    )
    before = whole.time_ns < DAY + DAY_NS
    assert np.nanmax(length(found.position_m - whole.position_m)[before]) < 0.004


def test_the_real_steps_at_midnight_do_not_reach_into_the_day_before(data):
    folder, midnight_ns = data / "ground-2020-06-25", 1593043200 * SECOND_NS
    orbits = load(roles.ORBITS, sorted(folder.glob("*SP3*")))
    moved = orbits.position_m + 0.1 * (orbits.time_ns >= midnight_ns)[:, None]
    (real, _, after), (found, _, _) = (
        states(midnight_ns, one) for one in (orbits, replace(orbits, position_m=moved))
    )
    assert np.nanpercentile(length(found.position_m - real.position_m)[~after], 99) < 0.003


@pytest.mark.parametrize("size_m", [0.0, 2.0])
def test_a_clock_is_not_interpolated_towards_another_solution(size_m):
    clocks, boundary_ns = extract_sp3_clocks(series().orbits), DAY + 7 * HOUR_NS
    step_s = np.random.default_rng(1).normal(0, size_m, 33) / SPEED_OF_LIGHT_M_S
    later = cut_to_file(
        clocks, boundary_ns, DAY + DAY_NS, offset_s=clocks.offset_s + step_s[clocks.prn]
    )
    whole, _, after = states(boundary_ns)
    found, _, _ = states(
        boundary_ns, clocks=merge_as_stored([cut_to_file(clocks, DAY, boundary_ns), later])
    )
    last = ~after & (whole.time_ns > boundary_ns - 15 * MINUTE_NS)
    missed_m = (found.clock_m - whole.clock_m)[last].reshape(30, -1)
    sigma_m = np.sqrt(found.clock_variance_m2[last])
    assert rms(missed_m - np.median(missed_m, axis=0)) <= 1.5 * rms(sigma_m) * bool(size_m)
    assert rms(sigma_m) < 0.1


def reset_biases(prns, at_ns, cycles):
    """Return the biases, with these satellites' phase biases reset by `cycles` at `at_ns`."""
    biases = fixing.product("biases")
    later = fixing.shifted_biases(prns, cycles[0] * L1_WAVELENGTH_M, cycles[1] * L2_WAVELENGTH_M)
    at_ns = np.full(len(biases), at_ns)
    return biases.merge([replace(biases, end_ns=at_ns), replace(later, time_ns=at_ns)])


@pytest.mark.parametrize(
    ("prns", "minute", "cycles"),
    [([23], 60, (1, 1)), ([23], 52, (-7, -9)), ([23], 65, (1, 0)), (range(33), 30, (3, -2))],
)
def test_phase_biases_may_be_reset_inside_a_track(prns, minute, cycles):
    solved = fixing.solve(biases=reset_biases(prns, SPAN[0] + minute * MINUTE_NS, cycles))
    assert solved["ambiguities"] > fixing.clean()["ambiguities"]
    assert solved["epochs_usable"] == 240
    assert solved.error_m < fixing.clean().error_m + 0.003


def test_phase_biases_may_end_inside_a_track():
    biases = fixing.product("biases")
    end_ns = np.where(biases.prn == 23, SPAN[0] + HOUR_NS, biases.end_ns)
    biases = fixing.shifted_biases([23], L1_WAVELENGTH_M, L2_WAVELENGTH_M)
    fixing.assert_as_good_as_clean(fixing.solve(biases=replace(biases, end_ns=end_ns)), share=0.8)


def solve_without_clocks(is_missing):
    """Solve the simulated arc without the clock records for which `is_missing(prn, time)` holds."""
    clocks = series().clocks
    return solve(clocks=Clocks.take(clocks, ~is_missing(clocks.prn, clocks.time_ns)))


def test_satellites_missing_from_the_clocks_are_named():
    with pytest.warns(KinorbWarning, match=r"the\.clk has no clock for G23 in 2008-02-01T04:4"):
        solve_without_clocks(lambda prn, _: prn == 23)
    with pytest.warns(KinorbWarning, match="has no clock for G23 in"):
        solve_without_clocks(lambda prn, time_ns: (prn == 23) & (time_ns > SPAN[0]))
    solve_without_clocks(lambda prn, time_ns: (prn == 23) & (abs(time_ns - sum(SPAN) // 2) < 3e11))


def test_a_satellite_that_the_series_leaves_out_is_no_fault():
    orbits, clocks = series().orbits, series().clocks
    solution = solve(
        orbits=orbits.take(orbits.satellite != "G23"), clocks=clocks.take(clocks.prn != 23)
    )
    assert solution.positions.usable.all()
