"""Every real observation, orbit, clock and antenna file, against independent readers."""

import georinex
import hatanaka
import numpy as np
import pyrtklib as rtk
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from kinorb.geodesy.time import SECOND_NS, utc_to_gps
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, open_sources

pytestmark = pytest.mark.filterwarnings("ignore")
A, B = "grace-a-2007-03-21", "grace-b-2010-07-27"


@pytest.fixture
def unpacked(data, tmp_path):
    def write(name, suffix):
        path = tmp_path / f"unpacked.{suffix}"
        path.write_bytes(
            hatanaka.decompress(data / name)
            if suffix == "rnx"
            else open_sources(data / name)[0].data
        )
        return path

    return write


@pytest.mark.parametrize("name", [f"{A}/graa0800.07o.gz", f"{B}/GRCB2080.10D.Z"])
def test_leo_observations_against_rtklib(data, unpacked, name):
    theirs = rtk.obs_t()
    rtk.readrnx(str(unpacked(name, "rnx")), 1, "-GL1W -GL2W", theirs, rtk.nav_t(), rtk.sta_t())
    rows = [theirs.data[i] for i in range(theirs.n)]
    values = np.array(sorted((r.sat, r.time.time, r.P[0], r.P[1], r.L[1]) for r in rows))
    ours = load(roles.OBSERVATIONS, data / name)
    assert len(ours) == len(values) > 30000
    columns = (
        ours.prn,
        ours.time_ns // SECOND_NS,
        ours.code1_m,
        ours.code2_m,
        ours.phase2_m / L2_WAVELENGTH_M,
    )
    assert_allclose(np.nan_to_num(columns).T, values, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("name", "minutes", "types"),
    [
        (
            f"{A}/graa0800.07o.gz",
            ("2007-03-21T00:00", "2007-03-21T00:20"),
            ["L1", "L2", "P1", "P2"],
        ),
        (
            "formats/ZIM200CHE_R_20261330000_01H_30S_MO_120epoch.rnx.gz",
            None,
            ["L1C", "L2W", "C1C", "C2W"],
        ),
    ],
)
def test_observations_against_georinex(data, unpacked, name, minutes, types):
    theirs = georinex.load(unpacked(name, "rnx"), use="G", tlim=minutes, useindicators=True)
    ours = load(roles.OBSERVATIONS, data / name)
    ours = ours.take(ours.prn < 100)
    ours = ours.between(0, int(theirs.time.values.astype("datetime64[ns]")[-1]) + 1)
    at = (
        np.searchsorted(theirs.time.values, ours.time_ns.view("datetime64[ns]")),
        np.searchsorted(theirs.sv.values, [f"G{n:02d}" for n in ours.prn]),
    )
    assert np.isfinite(theirs[types[2]].values).sum() == np.isfinite(ours.code1_m).sum() > 900
    columns = (
        ours.phase1_m / L1_WAVELENGTH_M,
        ours.phase2_m / L2_WAVELENGTH_M,
        ours.code1_m,
        ours.code2_m,
    )
    for name, column in zip(types, columns, strict=True):
        has = np.isfinite(theirs[name].values[at])
        assert_allclose(column[has], theirs[name].values[at][has], atol=1e-6, rtol=0)
    flags = [np.nan_to_num(theirs[f"{name}lli"].values[at]).astype(int) & 1 for name in types[:2]]
    both = np.isfinite(theirs[types[0]].values[at] + theirs[types[1]].values[at])
    assert (ours.lost_lock == (flags[0] | flags[1]))[both].all()


def test_all_orbits_against_a_split_of_their_lines(data):
    paths = [
        p
        for p in data.glob("*/*")
        if p.name.lower().endswith((".sp3.gz", ".eph.gz")) and "not-found" not in p.name
    ]
    assert len(paths) >= 11
    for path in paths:
        lines, expected = open_sources(path)[0].data.decode().split("\n"), {}
        for words in (line.split() for line in lines if line[:1] in "*P" and line):
            if words[0] == "*":
                date = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}".format(*words[1:6])
                time_ns = int(np.datetime64(date, "ns").astype(int)) + round(float(words[6]) * 1e9)
                time_ns = int(utc_to_gps(np.array(time_ns))) if " UTC " in lines[12] else time_ns
            else:
                expected[words[0][1:], time_ns] = [float(word) * 1e3 for word in words[1:4]]
        ours = load(roles.ORBITS, path)
        assert list(zip(ours.satellite, ours.time_ns, strict=True)) == sorted(expected), path
        assert_allclose(
            np.nan_to_num(ours.position_m), [expected[key] for key in sorted(expected)], atol=1e-6
        )


@pytest.mark.parametrize(
    "name", [f"{A}/cod14193.sp3.gz", f"{B}/COD15942.EPH.gz", "formats/igs16571.sp3.gz"]
)
def test_orbits_against_georinex(data, unpacked, name):
    theirs, ours = (
        georinex.load_sp3(unpacked(name, "sp3"), None).sortby("sv"),
        load(roles.ORBITS, data / name),
    )
    assert_allclose(
        np.nan_to_num(ours.position_m),
        theirs.position.values.swapaxes(0, 1).reshape(-1, 3) * 1e3,
        atol=1e-6,
    )
    assert (np.unique(ours.time_ns).view("datetime64[ns]") == theirs.time.values).all()


@pytest.mark.parametrize(
    "name",
    [
        f"{A}/cod14193.clk.gz",
        "formats/igs16571.clk.gz",
        "formats/IGS0OPSFIN_20261330000_90M_30S_CLK.CLK.gz",
    ],
)
def test_clocks_against_rtklib(data, unpacked, name):
    nav = rtk.nav_t()
    rtk.readrnxc(str(unpacked(name, "clk")), nav)
    epochs = [nav.pclk[i] for i in range(nav.nc)]
    theirs = [
        (prn, e.time.time * SECOND_NS, c)
        for prn in range(1, 33)
        for e in epochs
        if (c := e.clk[prn - 1, 0])
    ]
    ours = load(roles.CLOCKS, data / name)
    assert (
        list(zip(ours.prn.tolist(), ours.time_ns.tolist(), ours.offset_s.tolist(), strict=True))
        == theirs
    )


@pytest.mark.parametrize(
    "name",
    [f"{A}/igs05_1402.atx.gz", f"{B}/igs05_1604.atx.gz", "formats/igs20_zim2_gps_trim.atx.gz"],
)
def test_antennas_against_rtklib(data, unpacked, name):
    table = rtk.pcvs_t()
    rtk.readpcv(str(unpacked(name, "atx")), table)
    # RTKLIB numbers the GLONASS satellites on from the 32 of GPS.
    theirs = [table.pcv[i] for i in range(table.n) if table.pcv[i].sat]
    for ours, other in zip(load(roles.ANTEX, data / name).antennas, theirs, strict=True):
        number = int(ours.serial[1:]) + {"G": 0, "R": 32}[ours.serial[0]]
        assert (number, ours.valid_ns[0] // SECOND_NS) == (other.sat, other.ts.time)
        assert_allclose(ours.offset_m[0], [other.off[0, i] for i in range(3)], atol=1e-9)
        assert_allclose(
            ours.variation_m[0, 0],
            [other.var[0, i] for i in range(len(ours.zenith_deg))],
            atol=1e-9,
        )
    assert all(
        np.isfinite(one.variation_m).all() for one in load(roles.ANTENNA_MAP, data / name).antennas
    )


def test_the_error_page_and_the_broadcast_file_are_named(data):
    with pytest.raises(InputError, match="this is an HTML page"):
        load(roles.ORBITS, data / "formats/edc-not-found-page.sp3.gz")
    with pytest.raises(InputError, match="this is a RINEX navigation"):
        load(roles.OBSERVATIONS, data / A / "brdc0800.07n.gz")
