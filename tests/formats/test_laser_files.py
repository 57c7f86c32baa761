import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning
from kinorb.formats.normal_points import NormalPoints
from kinorb.geodesy.time import parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.files import read, values_of
from tests.support.samples import CRD, POST_SEISMIC_TABLE, handling

# Written from the format's table of columns, not by kinorb's writer.
CSTG = """\
99999
0201201080329901010153200000123400001200451400000501832
863951234567004000000001000005010003280004000100000088
000102500000004200000000000005010004284008000100000047
88888
0201201080329901010153200000123400001200450400000501822
863951234567004000000001100032800040000000000000000000000000000000000
"""


def test_crd_across_midnight_with_two_colours_and_three_epoch_events():
    points = read("normal_points", CRD)
    midnight_ns = parse_time("2008-02-02T00:00:14")  # in GPS time
    assert (points.time_ns - midnight_ns).tolist() == [-9876543211, -4500000000, 10250000000]
    assert points.epoch_event.tolist() == [2, 1, 0]
    assert_allclose(points.wavelength_m, [532e-9, 1064e-9, 532e-9])
    assert_allclose(points.pressure_pa, [100101.23, 100155, 100302.5], atol=0.01)
    assert (points.station[0], points.occupancy[0], points.target[0]) == (
        "9901",
        "99010101",
        201201,
    )


def test_cstg_across_midnight_without_its_engineering_block():
    points = read("normal_points", CSTG)
    assert (points.time_ns - parse_time("2008-02-02T00:00:14")).tolist() == [
        -4876543300,
        10250000000,
    ]
    assert_allclose(points.flight_s, [0.004000000001, 0.0042], atol=1e-16)
    first = (
        points.wavelength_m[0],
        points.pressure_pa[0],
        points.temperature_k[0],
        points.humidity[0],
    )
    assert_allclose(first, [532e-9, 100030, 280, 0.4])


def test_a_cstg_line_with_a_wrong_checksum_is_left_out():
    with pytest.warns(
        KinorbWarning, match="the-file, line 3: the checksum is wrong.* 1 normal point of"
    ):
        assert (
            len(read("normal_points", CSTG.replace("004000000001000005", "004000000002000005")))
            == 1
        )
    with pytest.raises(InputError, match="line 2: the checksum is wrong"):
        read("normal_points", CSTG.replace("0803299", "0803399"))


def test_a_cstg_checksum_of_00_is_none():
    none = "".join(
        f"{line[:52]}00{line[54:]}" if line[54:] else line for line in CSTG.splitlines(True)
    )
    assert none != CSTG
    assert values_of(read("normal_points", none)) == values_of(read("normal_points", CSTG))


@pytest.mark.filterwarnings("error")
def test_a_real_station_that_writes_no_checksums_keeps_its_points(data):
    points = load(roles.NORMAL_POINTS, data / "more-formats/envisat_20090428.npt")
    assert np.sum(points.station == "7406") == 35


def test_a_pass_in_two_files_counts_once_and_its_later_release_wins():
    first = read("normal_points", CRD)
    assert values_of(NormalPoints.merge([first, first])) == values_of(first)
    later = read(
        "normal_points", CRD.replace("20 0 0 0 0 1", "20 1 0 0 0 1").replace("86390.1", "86389.1")
    )
    for parts in ([first, later], [later, first]):
        assert values_of(NormalPoints.merge(parts)) == values_of(later)


def test_the_table_of_post_seismic_terms():
    terms = read("post_seismic", POST_SEISMIC_TABLE).entries["9901"]
    found = [(t.axis, t.logarithmic, t.amplitude_m, t.relaxation_y) for t in terms]
    assert found == [(0, True, 0.01, 0.5), (1, True, -0.004, 1), (1, False, 0.02, 2)]


@pytest.mark.parametrize(
    "name",
    ["lageos1-test.npt", "lageos2_20160214.npt", "lageos2_201802.npt.v2C", "crd201_all_samples"],
)
def test_real_crd_files_give_every_normal_point(data, name):
    path = data / "formats" / name
    lines = {
        tuple(line.split()[1:3]) for line in path.read_text().split("\n") if line.startswith("11 ")
    }
    points = load(roles.NORMAL_POINTS, path)
    assert sorted(points.flight_s) == sorted(float(flight) for _, flight in lines)
    assert np.isfinite([points.pressure_pa, points.wavelength_m]).all()


@pytest.mark.parametrize("name", ["Rollover.frd", "champ_201709-small.frd"])
def test_real_full_rate_files_are_refused_with_that_cause(data, name):
    with pytest.raises(InputError, match=f"{name}: there are no normal points, only full-rate"):
        load(roles.NORMAL_POINTS, data / "formats" / name)


def test_cstg_lines_may_end_early_or_omit_weather_and_a_bad_one_costs_only_itself():
    lines = CSTG.split("\n")
    lines[2] = lines[2][:40] + "   " + lines[2][43:48]
    assert np.isnan(read("normal_points", "\n".join(lines)).humidity).tolist() == [True, False]
    lines[2] = lines[2][:20]
    with pytest.warns(KinorbWarning, match="line 3: .* a field is missing"):
        assert read("normal_points", "\n".join(lines)).flight_s.tolist() == [0.0042]


def test_a_crd_pass_in_mid_file_may_omit_its_end():
    twice = CRD.replace("H8\nH9\n", "") + CRD.replace("9901", "9902")
    assert len(read("normal_points", twice)) == 6


def test_the_data_handling_file_starts_without_a_per_cent_sign():
    span = "A 17:037:43200 17:037:86400"
    content = handling(
        ("9901", "--", "----", span, "U", "+1.0000", "", " ms"),
        ("9901", "51", "1001", span, "R", "2.4", "", " mm"),
    )
    rules = read("data_handling", content[1:]).entries["9901"]
    assert [(r.code, r.target, r.colour, r.value) for r in rules] == [
        ("T", "", 0, 0.001),
        ("R", "51", 10, 0.0024),
    ]
