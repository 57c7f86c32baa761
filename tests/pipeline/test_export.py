"""The files are read back by the columns and rules of the formats' own readers."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbError, KinorbWarning, Table
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import SIMULATED
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.pipeline.export import export_arcs, export_orbit
from tests.support.files import read

pytestmark = pytest.mark.filterwarnings("error")
START_NS = parse_time("2008-02-02T23:59:00")  # GPS week 1465 starts a minute later
COVARIANCE_M2 = np.array([[4.0, 3.0, -1.6], [3.0, 9.0, 1.2], [-1.6, 1.2, 16.0]]) * 1e-4
POSITION_M = [-1234567.8912, 6543210.1234, -12.3456]


def orbit(seconds, *, scale=1.0, usable=True, n_sats=7, **metadata):
    count = len(seconds)
    covariance = COVARIANCE_M2 * np.broadcast_to(scale, count)[:, None, None] ** 2
    columns = {
        "time_gps": (START_NS + np.rint(np.array(seconds) * 1e9).astype(int)).view("M8[ns]"),
        **{f"{axis}_m": np.full(count, POSITION_M[i]) for i, axis in enumerate("xyz")},
        **{f"sigma_{axis}_m": np.sqrt(covariance[:, i, i]) for i, axis in enumerate("xyz")},
        "cov_xy_m2": covariance[:, 0, 1],
        "cov_xz_m2": covariance[:, 0, 2],
        "cov_yz_m2": covariance[:, 1, 2],
        "usable": np.full(count, usable),
        "n_sats": np.full(count, n_sats),
    }
    known = {"satellite": "grace-a", "sp3_id": "L09", "frame": "IGS05", "method": "refined"}
    return Table(columns, known | {"settings": {"interval_s": 30}} | metadata)


def ep_records(content):
    """Sigmas x, y, z in mm, then the correlations xy, xz, yz."""
    columns = [(4, 8), (9, 13), (14, 18), (27, 35), (36, 44), (54, 62)]
    lines = [line for line in content.decode().splitlines() if line.startswith("EP")]
    assert all(len(line) == 80 for line in lines)
    return [[int(line[a:b]) for a, b in columns] for line in lines]


def test_sp3_has_a_covariance_for_each_usable_epoch_and_no_zeros_for_gaps():
    content = export_arcs([orbit([0, 30, 60, 150], usable=[True, False, True, True])], "sp3")
    back = read("reference", content)
    assert ((back.time_ns - START_NS) // SECOND_NS).tolist() == [0, 60, 150]
    assert_allclose(back.position_m, [POSITION_M] * 3, atol=5e-4, rtol=0)
    assert ep_records(content) == [[20, 30, 40, 5_000_000, -2_000_000, 1_000_000]] * 3


def test_sigmas_beyond_the_columns_of_ep_keep_to_them():
    records = ep_records(export_arcs([orbit([0, 30], scale=[1e-3, 400])], "sp3"))
    assert [record[:3] for record in records] == [[1, 1, 1], [8000, 9999, 9999]]


def test_kin_reads_alike_by_berneses_columns_and_by_groops_words():
    table = orbit(
        [0, 30, 60, 120],
        scale=[1, 1e4, 1, 1],
        usable=[True, False, False, True],
        n_sats=[4, 4, 5, 7],
    )
    lines = export_arcs([table], "kin").decode().splitlines()
    assert (lines[2][22:27], lines[2][47:66]) == ("IGS05", "2008-02-02 23:59:00")
    assert float(lines[3][96:106]) == float(lines[3][97:107]) == 0.01
    edges = [18, 22, 31, 47, 62, 77, 79, *range(95, 161, 13)]
    records = [line[18:].split() for line in lines[6:]]
    for line, words in zip(lines[6:], records, strict=True):
        assert (line[:9], len(line)) == (" GRAA L09", 160)
        assert [line[a:b].strip() for a, b in pairwise(edges)] == words
    assert [words[5] for words in records] == list("KSGXK")
    numbers = np.array([words[:5] + words[6:] for words in records], dtype=float)
    assert numbers[:3, :2].tolist() == [[1464, 604740], [1464, 604770], [1465, 0]]
    assert numbers[0, 2:].tolist() == [*POSITION_M, 4, 9, 16, 3, -1.6, 1.2]
    assert_allclose(numbers[1, 5:], numbers[0, 5:] * 1e8)
    assert not numbers[3, 2:].any()


def test_kin_keeps_times_off_the_grid_and_says_so():
    with pytest.warns(KinorbWarning, match="seconds are written wider"):
        lines = export_arcs([orbit([0.123456, 30.123457])], "kin").decode().splitlines()
    assert [float(line[18:].split()[1]) for line in lines[6:]] == [604740.123456, 604770.123457]


def test_arcs_are_joined_within_a_span_and_the_better_position_wins():
    arcs = [orbit([60, 90, 120], scale=2), orbit([0, 30, 60]), orbit([]), orbit([90], usable=False)]
    span_ns = START_NS + 30 * SECOND_NS, START_NS + 120 * SECOND_NS
    assert [record[0] for record in ep_records(export_arcs(arcs, "sp3", span_ns))] == [20, 20, 40]
    assert export_arcs(arcs, "kin", (0, 1)) == b""


@pytest.mark.parametrize("format", ["sp3", "kin"])
def test_a_folders_orbit_is_exported_and_says_that_it_is_simulated(tmp_path, format):
    (tmp_path / "orbit.parquet").write_bytes(write_parquet(orbit([0, 30], simulated=True)))
    export_orbit(tmp_path, format=format, out=tmp_path / "new/file")
    assert SIMULATED in (tmp_path / "new/file").read_text()
    with pytest.raises(KinorbError, match="the orbit table itself"):
        export_orbit(tmp_path, format=format, out=tmp_path / "orbit.parquet")


def test_what_cannot_be_exported_is_named(tmp_path):
    bare = orbit([0])
    del bare.columns["cov_xy_m2"]
    for table, cause in ((bare, "no covariances"), (orbit([0], usable=False), "no usable")):
        with pytest.raises(InputError, match=cause):
            export_orbit(table, format="kin", out=tmp_path / "file")
    with pytest.raises(KinorbError, match="sp3"):
        export_orbit(orbit([0]), format="sp4", out=tmp_path / "file")
    assert not list(tmp_path.iterdir())


def test_a_kin_file_given_as_a_reference_is_called_by_its_name():
    with pytest.raises(InputError, match="this is a KIN orbit"):
        read("reference", export_arcs([orbit([0, 30])], "kin"))
