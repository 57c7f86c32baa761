"""Habits of other missions' and older files, on generated and on real ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning
from kinorb.formats.records import signal_names
from kinorb.geodesy.constants import L1_WAVELENGTH_M
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models.satellites import identify_satellite
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.files import Rinex, header_line, read
from tests.support.samples import EOF, samples

pytestmark = pytest.mark.filterwarnings("error")
NOON = parse_time("2008-02-01T12:00")


@pytest.fixture
def more(data):
    return data / "more-formats"


def track(version, lock_digits, *header):
    """Return observations of G05 whose two phases have these loss-of-lock digits."""
    types = ["L1", "L2"] if version < 3 else ["L1W", "L2W"]
    epochs = [
        (NOON + i * SECOND_NS, {"G05": dict.fromkeys(types, f"{100 + i:14.3f}{digit}7")})
        for i, digit in enumerate(lock_digits)
    ]
    return read("observations", Rinex(version, types, epochs, header=list(header)).text())


def factors(content):
    return header_line(content, "WAVELENGTH FACT L1/2")


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_a_phase_with_the_half_cycle_flag_is_not_observed_but_its_slip_flag_holds(version):
    obs = track(version, "0 " + "4" * 30 + "267")
    assert np.flatnonzero(np.isnan(obs.phase1_m)).tolist() == [32, 33, 34]
    assert np.flatnonzero(obs.lost_lock).tolist() == [34]
    assert not obs.origins[0].half_cycles
    with pytest.warns(KinorbWarning, match="50% of the phases .* half a cycle"):
        track(version, "02" * 5)


@pytest.mark.parametrize(
    ("version", "digits", "header", "half_cycles"),
    [
        (2.11, "0220", [factors("     2     2")], True),
        (2.11, "2222", [factors("     2     2")], False),
        (2.11, "0020", [factors("     1     1"), factors("     2     2     2   G04   G 5")], True),
        (2.11, "0000", [factors("     1     1"), factors("     2     2     1   G06")], False),
        (2.11, "2222", [factors("     1     1")], True),
        (3.04, "2222", [], True),
    ],
)
def test_permanent_half_cycles_are_kept_and_noted(version, digits, header, half_cycles):
    obs = track(version, digits, *header)
    assert_allclose(obs.phase1_m / L1_WAVELENGTH_M, [100, 101, 102, 103])
    assert obs.origins[0].half_cycles == half_cycles


@pytest.mark.parametrize(
    ("line", "l1", "l2"),
    [("    10     1    L2", 100, 10), ("   100     0", 1, 1), ("    10", 10, 10)],
)
def test_rinex_2_20_scales_the_listed_types_or_all(line, l1, l2):
    obs = track(2.2, "0", header_line(line, "OBS SCALE FACTOR"))
    assert_allclose(obs.phase1_m / L1_WAVELENGTH_M, l1)
    assert_allclose(obs.phase2_m / L1_WAVELENGTH_M * 120 / 154, l2)


@pytest.mark.parametrize("blanks", [4, 5, 6, 7])
def test_a_time_system_may_be_out_of_its_columns(blanks):
    first = "  2008     2     1    12     0    0.0000000" + " " * blanks + "UTC"
    obs = track(2.11, "0", header_line(first, "TIME OF FIRST OBS"))
    assert obs.time_ns.tolist() == [NOON + 14 * SECOND_NS]
    sp3 = samples()["sp3"][1]
    late = read("orbits", sp3.replace(b"cc GPS", b"cc" + b" " * min(blanks - 3, 2) + b"UTC"))
    assert set(late.time_ns - read("orbits", sp3).time_ns) == {14 * SECOND_NS}


def test_real_files_with_a_scale_factor_a_late_time_system_and_an_empty_first_line(more):
    scaled = load(roles.OBSERVATIONS, more / "ice12720-scaled.07o")
    assert scaled.phase_ca_m[0] == pytest.approx(88984.1, abs=0.05)
    late = load(roles.OBSERVATIONS, more / "minimal2.10o")
    assert late.prn.tolist() == [7, 13, 20, 31, 32, 111, 119, 123]
    assert set(late.time_ns) == {parse_time("2010-03-05T00:00:30")}
    assert len(load(roles.ORBITS, more / "igs19362.sp3c.gz")) == 32 * 96


def test_champs_lp1_is_the_p1_phase_and_its_l1_that_of_the_ca_code(more):
    obs = load(roles.OBSERVATIONS, more.glob("CH-OG*"))
    first = obs.take(obs.prn == 13)
    cycles = np.array([first.phase1_m[0], first.phase_ca_m[0]]) / L1_WAVELENGTH_M
    assert_allclose(cycles, [-13259063.571, -13259063.334], atol=1e-6, rtol=0)
    assert signal_names("L", first.signals[0]) == ("L1W", "L2W")
    assert identify_satellite(obs.origins[0].satellite).name == "champ"


def test_real_cstg_equals_its_twin_in_crd_version_0(more):
    crd = load(roles.NORMAL_POINTS, more / "7080_lageos1_20071202_16_00.npt")
    assert (len(crd), crd.flight_s[0]) == (8, 0.039965252413)
    for suffix in ("np", "qld"):
        cstg = load(roles.NORMAL_POINTS, more / f"7080_lageos1_20071202.cstg.{suffix}")
        for name in ("time_ns", "occupancy", "target", "epoch_event"):
            assert getattr(cstg, name).tolist() == getattr(crd, name).tolist()
        for name in ("flight_s", "wavelength_m", "pressure_pa", "humidity"):
            assert_allclose(getattr(cstg, name), getattr(crd, name), rtol=1e-14)
        assert_allclose(cstg.temperature_k, crd.temperature_k, atol=0.2)
    etalon = load(roles.NORMAL_POINTS, more / "7080_etalon2_crd_20080506_10_00.npt")
    assert etalon.flight_s.tolist() == [0.137210042423, 0.137266121740, 0.137323896857]


def test_igs05_1627_has_one_antenna_for_each_prn_of_february_2008(more):
    antex = load(roles.ANTEX, more / "igs05_1627.atx.gz")
    valid = [one.serial for one in antex.antennas if one.valid_ns[0] <= NOON < one.valid_ns[1]]
    assert antex.origin.antex == "IGS05_1627"
    assert len(valid) == len(set(valid)) >= 31


def test_a_real_sentinel_orbit_reads_to_its_printed_values(more):
    orbit = load(roles.REFERENCE, more.glob("S1A*"))
    assert (len(orbit), orbit.step_ns[0]) == (187, 10 * SECOND_NS)
    assert orbit.time_ns[0] == parse_time("2022-08-28T04:09:32") + 18 * SECOND_NS
    assert orbit.position_m[0].tolist() == [-5137222.638592, -3309927.344120, -3575280.582408]
    assert orbit.velocity_m_s[-1].tolist() == [6982.453840, 2792.390364, 973.808340]


def test_an_eof_orbit_may_have_a_namespace_utc_alone_and_degraded_positions():
    text = EOF.replace("TAI", "UTC").replace("NOMINAL", "DEGRADED-MANOEUVRE", 1)
    with pytest.warns(KinorbWarning, match="1 position .* DEGRADED-MANOEUVRE"):
        orbit = read("reference", text.replace("_File>", '_File xmlns="urn:any">', 1))
    assert orbit.time_ns[0] == parse_time("2020-01-01T00:00:37")
    assert_allclose(orbit.position_m[:, 0], [np.nan, 7000000.29, 7000000.39], rtol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("EARTH_FIXED", "MEAN_DATE", "an Earth-fixed one is needed"),
        ('Y unit="m"', 'Y unit="km"', "state vector 1 has no Y in m"),
        ("OSV", "Other", "no orbit state vectors"),
        ("<Earth", "<!DOCTYPE a [<!ENTITY b 'c'>]><Earth", "DOCTYPE"),
    ],
)
def test_an_eof_orbit_is_not_guessed_at(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read("reference", EOF.replace(old, new))
