"""Galileo and GLONASS in the readers: their wavelengths, channels and antennas."""

import numpy as np
import pytest

import kinorb
from kinorb.formats.antex import write_antex
from kinorb.geodesy.constellations import GALILEO, GLONASS, GPS, transmitter_names
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.solve.antenna_map import blank_map
from tests.support.files import Rinex, header_line, read

pytestmark = pytest.mark.filterwarnings("error::kinorb.KinorbWarning")
LIGHT_M_S = 299_792_458.0
START_NS = parse_time("2022-01-20")
RANGE_M = 2.1e7 + 3000.0 * 30 * np.arange(20)


def glonass_hertz(channel):
    """Return the two carriers of a channel, as the GLONASS ICD gives them."""
    return 1602e6 + channel * 562_500, 1246e6 + channel * 437_500


def one_pass(name, hertz, types, version, epochs=20, header=()):
    """Return a RINEX file in which one satellite's codes and phases all read RANGE_M."""
    columns = [RANGE_M * hertz[0] / LIGHT_M_S, RANGE_M * hertz[1] / LIGHT_M_S, RANGE_M, RANGE_M]
    records = [
        {name: {kind: f"{column[at]:14.3f}  " for kind, column in zip(types, columns, strict=True)}}
        for at in range(epochs)
    ]
    timed = [(START_NS + 30 * SECOND_NS * at, one) for at, one in enumerate(records)]
    return Rinex(version, types, timed, header=list(header)).text()


def glonass_pass(channel, stated=None, epochs=20):
    header = [] if stated is None else [header_line(f"  1 R07 {stated:2d}", "GLONASS SLOT / FRQ #")]
    types = ["L1C", "L2P", "C1C", "C2P"]
    return one_pass("R07", glonass_hertz(channel), types, 3.04, epochs, header)


def assert_phases_read_the_range(obs):
    assert np.abs([obs.phase1_m, obs.phase2_m] - RANGE_M[: len(obs)]).max() < 0.0002


@pytest.mark.parametrize(
    ("version", "types"),
    [
        (2.11, ["L1", "L5", "C1", "C5"]),
        (3.04, ["L1C", "L5Q", "C1C", "C5Q"]),
        (3.04, ["L1X", "L5X", "C1X", "C5X"]),
    ],
)
def test_galileo_is_read_on_e1_and_e5a(version, types):
    obs = read("observations", one_pass("E05", (1575.42e6, 1176.45e6), types, version))
    assert set(obs.prn) == {205}
    assert set(transmitter_names(obs.prn)) == {"E05"}
    assert not obs.civil_code.any()
    assert_phases_read_the_range(obs)


@pytest.mark.parametrize("channel", [-7, -1, 0, 6])
def test_the_data_show_a_glonass_channel(channel):
    text = one_pass("R07", glonass_hertz(channel), ["L1", "L2", "C1", "P2"], 2.11)
    obs = read("observations", text)
    assert set(obs.prn) == {107}
    assert_phases_read_the_range(obs)


def test_the_header_gives_the_channel_of_a_pass_too_short_to_show_it():
    assert_phases_read_the_range(read("observations", glonass_pass(5, stated=5, epochs=3)))


def test_the_data_overrule_a_wrong_channel_in_the_header():
    with pytest.warns(kinorb.KinorbWarning, match="R07 5, not -4"):
        assert_phases_read_the_range(read("observations", glonass_pass(5, stated=-4)))


def test_phases_of_an_unknown_channel_are_left_out():
    with pytest.warns(kinorb.KinorbWarning, match="channels of R07"):
        obs = read("observations", glonass_pass(5, epochs=3))
    assert np.isnan(obs.phase1_m).all()


def test_cosmics_phases_follow_its_codes_on_every_channel(data):
    """A wrong channel would part them by 350 m for each 1000 km of range."""
    obs = load(roles.OBSERVATIONS, data / "cosmic2-2022-01-20/C2110200.22O.gz")
    obs = obs.take(np.lexsort([obs.time_ns, obs.prn]))
    glonass = np.unique(obs.prn[obs.prn > 100])
    assert len(glonass) >= 20
    for prn in glonass:
        own = obs.take(obs.prn == prn)
        assert np.nanmedian(np.abs(np.diff(own.code1_m))) > 20e3
        assert np.nanmedian(np.abs(np.diff(own.phase1_m - own.code1_m))) < 3.0


def test_the_real_antex_gives_each_constellation_its_own_frequencies(data):
    antex = load(roles.ANTEX, data / "ground-three-systems/igs14_2178_satellites.atx.gz")
    latest = {one.serial: one for one in sorted(antex.antennas, key=lambda one: one.valid_ns)}
    assert [latest[name].systems for name in ("G05", "R02", "E11")] == [
        (GPS,),
        (GLONASS,),
        (GALILEO,),
    ]
    assert latest["R02"].offset_m[:, 0].tolist() == [-0.545, -0.545]  # Dilssner et al. (2011)
    assert latest["E11"].offset_m[:, 2] == pytest.approx([0.81177, 0.79185])  # of E01 and E05


def test_a_map_of_several_constellations_is_written_and_read_by_frequency():
    antenna = blank_map("leo", (START_NS, START_NS + SECOND_NS), (GPS, GALILEO))
    antenna.variation_m[antenna.bands_of(GALILEO)] = 0.004
    text = write_antex([antenna], model="TEST", comments=[])
    assert [line[3:6] for line in text.splitlines() if b"START OF FREQUENCY" in line] == [
        b"G01",
        b"G02",
        b"E01",
        b"E05",
    ]
    (found,) = read("antenna_map", text).antennas
    assert found.systems == (GPS, GALILEO)
    assert np.array_equal(found.variation_m, antenna.variation_m)
