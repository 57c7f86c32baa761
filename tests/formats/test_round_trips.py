"""What is written must be read back unchanged."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kinorb import InputError
from kinorb.formats import antex, cstg, parquet, rinex_clock, sinex, sp3
from kinorb.formats.level1b_records import read_records
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.number_fields import parse_numbers
from kinorb.formats.source import Source
from kinorb.geodesy.time import ALWAYS, SECOND_NS, parse_time
from tests.support import samples as fixtures
from tests.support.files import Rinex, read, values_of

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def sample(name, random):
    """Return a sample's rows, moved to any time between 1985 and 2065."""
    rows = read(*fixtures.samples()[name])
    return replace(rows, time_ns=rows.time_ns + int(random.integers(-7e8, 18e8)) * SECOND_NS)


@given(
    st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.sampled_from(["20.3f", "<20.6f", "20.0f", "20.9E"])),
        min_size=1,
    )
)
def test_numbers_are_exactly_pythons(pairs):
    words = [format(value, pattern) for value, pattern in pairs]
    characters = np.frombuffer("".join(words).encode(), np.uint8).reshape(-1, 20)
    assert parse_numbers(characters)[0].tolist() == [float(word) for word in words]


@given(st.lists(st.tuples(st.integers(-(10**13), 10**13), st.integers(-30, 30)), min_size=1))
def test_numbers_with_exponents_are_exactly_pythons(pairs):
    words = [f"{digits / 10**12:19.12f}E{exponent:+03d}" for digits, exponent in pairs]
    characters = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1)
    assert parse_numbers(characters)[0].tolist() == [float(word) for word in words]


@pytest.mark.parametrize("word", ["1.5 E-04", " 1.5E -4", " 1.5E-.4", " 1.5X-04", " 1.5E-  "])
def test_a_damaged_exponent_below_a_whole_one_is_nan(word):
    characters = np.frombuffer(f" 1.5E-04{word}".encode(), np.uint8).reshape(2, -1)
    np.testing.assert_array_equal(parse_numbers(characters)[0], [1.5e-4, np.nan])


@pytest.mark.parametrize(
    "word", ["1 2", "1.2.3", "1-2", "--1", "-", ".", "nan", "inf", "1_0", "1,5"]
)
def test_what_is_no_number_is_nan(word):
    assert np.isnan(parse_numbers(np.frombuffer(word.rjust(6).encode(), np.uint8)[None])[0]).all()


@given(SEEDS, st.sampled_from([2.11, 2.2, 3.04, 4.01]))
def test_rinex(random, version):
    obs = sample("rinex2", random)
    values = {
        n: random.uniform(1e6, 4e7, len(obs))
        for n in ("code1_m", "code2_m", "phase1_m", "phase2_m")
    }
    values["code1_m"][random.random(len(obs)) < 0.2] = np.nan
    obs = replace(
        obs,
        **values,
        lost_lock=random.random(len(obs)) < 0.3,
        time_ns=obs.time_ns + 100 * int(random.integers(1e7)),
    )
    back = read("observations", Rinex.of(obs, version).text())
    for name in ("time_ns", "prn", "lost_lock", "strength"):
        assert getattr(back, name).tolist() == getattr(obs, name).tolist()
    for name, column in values.items():
        assert_allclose(getattr(back, name), column, atol=5.1e-4, rtol=0)


@given(SEEDS)
def test_sp3(random):
    orbit = sample("sp3", random)
    orbit = replace(
        orbit,
        position_m=random.uniform(-4e7, 4e7, (len(orbit), 3)),
        clock_s=random.normal(0, 1e-3, len(orbit)),
    )
    orbit.position_m[1], orbit.clock_s[2] = np.nan, np.nan
    back = read("orbits", sp3.write_sp3(orbit, frame="IGS14", orbit_type="FIT", comments=[]))
    assert (back.time_ns.tolist(), back.satellite.tolist()) == (
        orbit.time_ns.tolist(),
        orbit.satellite.tolist(),
    )
    assert_allclose(back.position_m, orbit.position_m, atol=5.1e-4, rtol=0)
    assert_allclose(back.clock_s, orbit.clock_s, atol=5.1e-13, rtol=0)


@given(SEEDS)
def test_clocks(random):
    clocks = sample("clock", random)
    clocks = replace(clocks, offset_s=random.normal(0, 1e-3, len(clocks)))
    back = read("clocks", rinex_clock.write_clocks(clocks, antex="", comment=""))
    assert back.time_ns.tolist() == clocks.time_ns.tolist()
    assert_allclose(back.offset_s, clocks.offset_s, rtol=1e-12)


@given(SEEDS, st.sampled_from([1, 13, 73]))
def test_antex(random, azimuths):
    grid_m = random.normal(0, 0.01, (2, azimuths, 10)).round(5)
    valid_ns = parse_time("2001-02-03T04:05:06"), parse_time("2011-12-31T23:59:59")
    antenna = antex.Antenna(
        "MY ANTENNA",
        "",
        random.normal(size=(2, 3)).round(5),
        np.arange(10.0) * 10,
        grid_m,
        valid_ns,
    )
    (back,) = read("antenna_map", antex.write_antex([antenna], model="M", comments=[])).antennas
    assert (back.type, back.valid_ns) == (antenna.type, valid_ns)
    assert_allclose(back.variation_m, grid_m, atol=1e-12)
    assert_allclose(back.offset_m, antenna.offset_m, atol=1e-12)


@given(SEEDS, st.sampled_from(fixtures.BINARY))
def test_level1b_binary_and_text(random, product):
    records = read_records(Source("", fixtures.samples()[product][1]))[0].copy()
    for name in records.dtype.names:
        if records[name].dtype.kind == "f":
            records[name] = random.normal(0, 1e7, records[name].shape)
    records["flags"] = random.integers(256, size=len(records))
    binary = write_level1b(product, records, name="any", agency="any")
    for content in (binary, fixtures.level1b_text(binary).encode()):
        assert read_records(Source("", content))[0].tobytes() == records.tobytes()


@given(SEEDS)
def test_cstg(random):
    points = sample("cstg", random)
    points = replace(points, flight_s=random.uniform(0.002, 0.2, len(points)))
    back = read("normal_points", cstg.write_cstg(points))
    assert (back.time_ns.tolist(), back.station.tolist()) == (
        points.time_ns.tolist(),
        points.station.tolist(),
    )
    assert_allclose(back.flight_s, points.flight_s, atol=5.1e-13, rtol=0)


@given(st.floats(0, 86399).map(lambda s: round(s, 6)), st.floats(0.002, 0.2))
def test_crd(second, flight_s):
    content = fixtures.CRD.replace("23 59 40", f"{second // 3600:.0f} 0 0")
    points = read(
        "normal_points", content.replace("86395.5 0.004100000000", f"{second:.12f} {flight_s!r}")
    )
    (row,) = np.flatnonzero(points.wavelength_m > 1e-6)
    assert points.time_ns[row] == parse_time("2008-02-01T00:00:14") + round(second * 1e6) * 1000
    assert points.flight_s[row] == flight_s


@given(SEEDS)
def test_sinex(random):
    state = random.uniform(-6e6, 6e6, 3).round(5), random.normal(0, 0.05, 3).round(8)
    solution = sinex.Solution("A", "12345M001", ALWAYS, parse_time("2015-01-01"), *state, 0.002)
    offset = sinex.Eccentricity(
        "A", "12340101", ALWAYS, False, random.uniform(-999, 999, 3).round(4)
    )
    content = sinex.write_stations({"1234": solution}, {"1234": offset})
    assert values_of(read("stations", content).entries) == values_of({"1234": [solution]})
    assert values_of(read("eccentricities", content).entries) == values_of({"1234": [offset]})


@given(SEEDS)
def test_blq(random):
    values = np.vstack(
        [random.uniform(0, 0.09, (3, 11)).round(5), random.uniform(-180, 180, (3, 11)).round(1)]
    )
    content = "$$\n  SITE\n" + "".join(" " + " ".join(map(str, row)) + "\n" for row in values)
    assert read("ocean_loading", content).entries["SITE"][0].tolist() == values.tolist()


@given(
    st.lists(
        st.tuples(
            st.floats(),
            st.booleans(),
            st.text(st.characters(codec="utf-8", min_codepoint=1)),
            st.integers(0, 2**62),
        )
    )
)
def test_parquet_is_read_alike_by_kinorb_and_by_pandas(rows):
    kinds = {"f": float, "b": bool, "s": np.str_, "t": "datetime64[ns]"}
    columns = {
        name: np.array([row[i] for row in rows], kind)
        for i, (name, kind) in enumerate(kinds.items())
    }
    content = parquet.write_parquet(parquet.Table(columns, {"note": "é"}))
    back, frame = read("table", content), pd.read_parquet(pd.io.common.BytesIO(content))
    assert values_of(back.columns) == values_of(columns)
    assert back.metadata["note"] == "é"
    assert values_of(
        {name: frame[name].to_numpy().astype(kind) for name, kind in kinds.items()}
    ) == values_of(columns)


def test_a_table_of_a_newer_schema_is_refused():
    content = parquet.write_parquet(parquet.Table({"a": np.zeros(1)}, {"schema_version": 99}))
    with pytest.raises(InputError, match="a newer kinorb"):
        read("table", content)
