import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning
from kinorb.formats.records import Observations
from kinorb.geodesy.time import SECOND_NS, parse_time
from tests.support.files import Rinex, header_line, read, values_of

START = parse_time("2008-02-01")
NAMES = {2.11: ["L1", "L2", "P1", "P2"], 3.04: ["L1W", "L2W", "C1W", "C2W"]}
VERSIONS = pytest.mark.parametrize("version", NAMES)


def record(types, base, digits="47"):
    return {name: f"{base + i:14.3f}{digits}" for i, name in enumerate(types)}


def rinex(version, satellites=("G01", "G12"), epochs=2):
    types = NAMES[version]
    records = {name: record(types, 2e7 + 10 * int(name[1:])) for name in satellites}
    return Rinex(
        version, types, [(START + 10 * i * SECOND_NS, dict(records)) for i in range(epochs)]
    )


def parse(file):
    return read("observations", file.text())


@VERSIONS
def test_values_units_and_flags(version):
    file = rinex(version)
    file.epochs[1][1]["G12"] = record(file.types, 1e8, "53")
    obs = parse(file)
    assert (obs.prn.tolist(), obs.time_ns.tolist()) == ([1, 1, 12, 12], [START, START + 10**10] * 2)
    last = obs.phase1_m[3], obs.phase2_m[3], obs.code1_m[3], obs.code2_m[3]
    assert_allclose(last, [19029367.2798, 24421021.5867, 100000002, 100000003], atol=1e-4, rtol=0)
    assert obs.lost_lock.tolist() == [False, False, False, True]  # 4 is anti-spoofing alone
    assert obs.strength.tolist() == [7, 7, 7, 3]


def test_blank_system_letters_mean_gps():
    assert values_of(parse(rinex(2.11, ["  1", " 12"]))) == values_of(parse(rinex(2.11)))


@VERSIONS
def test_more_than_twelve_satellites_of_several_systems(version):
    names = [f"{system}{number:02d}" for number in range(1, 15) for system in "CGE"]
    obs = parse(rinex(version, names, epochs=1))
    assert obs.prn.tolist() == [*range(1, 15), *range(201, 215)]
    assert obs.code1_m[:14].tolist() == [2e7 + 10 * number + 2 for number in range(1, 15)]


@VERSIONS
def test_events_and_slip_records_in_mid_file_are_skipped(version):
    file = rinex(version)
    comments = [header_line(" 08  2  1  0  0  5.0000000  0  1G01", "COMMENT")]
    slips = file.epoch_lines(START, {"G01": record(file.types, 1)}, flag=6)
    file.epochs[1:1] = [file.event(4, comments), file.event(2, []), file.event(5, []), slips]
    assert values_of(parse(file)) == values_of(parse(rinex(version)))


@VERSIONS
def test_an_event_may_change_the_types(version):
    file = rinex(version)
    types = [
        *(f"D{n}" + "X" * (version > 3) for n in range(1, 10)),
        "S1" + "C" * (version > 3),
        *file.types[::-1],
    ]
    file.epochs[1:] = [
        file.event(4, file.type_lines(types)),
        file.epoch_lines(*file.epochs[1], types),
    ]
    assert values_of(parse(file)) == values_of(parse(rinex(version)))


def test_a_power_failure_breaks_every_track():
    file = rinex(2.11)
    file.epochs[1] = file.epoch_lines(*file.epochs[1], flag=1)
    assert parse(file).lost_lock.tolist() == [False, True] * 2


@VERSIONS
def test_blank_and_zero_mean_not_observed(version):
    file = rinex(version, epochs=1)
    records = file.epochs[0][1]
    records["G01"] = records["G01"] | {file.types[0]: f"{0:14.3f}  "}
    records["G12"] = {}
    obs = parse(file)
    assert np.isnan(obs.phase1_m).all()
    assert np.isnan(obs.phase2_m).tolist() == [False, True]


def test_an_empty_last_line_of_a_record_is_no_cut():
    file = rinex(2.11)
    file.types = [*file.types, "S1", "S2"]
    assert values_of(read("observations", file.text().replace(" " * 32 + "\n", "\n"))) == values_of(
        parse(rinex(2.11))
    )


def test_the_p_code_is_preferred_and_a_civil_code_is_marked():
    file = Rinex(3.04, ["C1C", "L1C", "C1W", "C2W", "L2W", "C2L", "L2L"])
    everything = record(file.types, 2e7)
    file.epochs = [
        (START, {"G01": everything, "G02": {k: v for k, v in everything.items() if "W" not in k}})
    ]
    obs = parse(file)
    assert (obs.code1_m.tolist(), obs.code2_m.tolist()) == ([2e7 + 2, 2e7], [2e7 + 3, 2e7 + 5])
    assert obs.civil_code.tolist() == [False, True]
    assert obs.signals[0] != obs.signals[1]


def test_scale_factors_and_time_systems():
    file = rinex(3.04)
    file.header = [
        header_line("G   10   1 C1W", "SYS / SCALE FACTOR"),
        header_line(f"{'':48}BDT", "TIME OF FIRST OBS"),
    ]
    obs = parse(file)
    assert (obs.code1_m[0], obs.code2_m[0], obs.time_ns[0]) == (
        2000001.2,
        20000013,
        START + 14 * SECOND_NS,
    )


def test_a_file_that_ends_before_its_header_says_is_warned_of():
    file = rinex(2.11)
    file.header = [
        header_line("  2008     2     1    23    59   50.0000000     GPS", "TIME OF LAST OBS")
    ]
    with pytest.warns(KinorbWarning, match="the-file ends at 2008-02-01T00:00:10.*may be cut"):
        parse(file)


def test_a_bad_value_names_its_line_and_columns():
    with pytest.raises(InputError, match="the-file, line 7: no number in columns 33 to 46"):
        read("observations", rinex(2.11).text().replace("20000012.000", "20000O12.000"))


def test_files_merge_alike_in_any_order_overlapping_or_twice():
    whole = parse(rinex(2.11, epochs=6))
    early, late = (
        whole.between(0, START + 40 * SECOND_NS),
        whole.between(START + 20 * SECOND_NS, 2 * START),
    )
    for parts in ([early, late], [late, early], [late, whole, early, late]):
        assert values_of(Observations.merge(parts)) == values_of(whole)
