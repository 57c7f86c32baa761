"""COSMIC-2, and a station with three constellations. COSMIC-2's figures are of consistency."""

import gzip
import re
import warnings

import numpy as np
import pytest

import kinorb
from benchmarks.constellations import UPWARDS, ThreeSystems, solve_cosmic
from benchmarks.integers import STATION_M, Errors
from kinorb.formats.antex import write_antex
from kinorb.geodesy.arrays import length, rms
from kinorb.geodesy.constellations import GALILEO, GPS
from kinorb.geodesy.time import ALWAYS
from kinorb.solve.antenna_map import blank_map
from tests.support.scene import positions

pytestmark = pytest.mark.xdist_group("constellations")


def warnings_of(result):
    return result.orbit.metadata["warnings"]


@pytest.fixture(autouse=True)
def _warnings_are_read_from_the_metadata():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kinorb.KinorbWarning)
        yield


@pytest.fixture(scope="module")
def station(data, tmp_path_factory):
    """Provide the station with the clocks of its first four hours alone, which are read faster."""
    folder = tmp_path_factory.mktemp("three systems")
    esbc = ThreeSystems(data, folder)
    text = gzip.decompress(esbc.files["clocks"].read_bytes()).decode()
    esbc.files["clocks"] = folder / "clocks"
    esbc.files["clocks"].write_text(text[: text.index("25  4 30  0.0")].rpartition("\n")[0] + "\n")
    return esbc


@pytest.fixture(scope="module")
def cosmic_folder(data, tmp_path_factory):
    """Provide a folder with COSMIC-2's kinematic orbit of the whole half day."""
    folder = tmp_path_factory.mktemp("cosmic")
    with pytest.warns(kinorb.KinorbWarning, match="300 s apart"):
        solve_cosmic(data, folder, out=folder)
    return folder


def median_error_m(station, systems, fix):
    settings = {"systems": systems, "fix_ambiguities": fix}
    arcs = [Errors.from_orbit(station.solve(hour, settings).orbit, STATION_M) for hour in range(4)]
    assert min(arc.kept for arc in arcs) >= 0.98
    return np.median([arc.rms_m for arc in arcs])


def test_cosmics_two_orbits_agree(data, tmp_path):
    forces = {"method": "reduced-dynamic", "gravity": data / "gravity/GGM05S.gfc.gz"}
    result = solve_cosmic(data, tmp_path, **forces)
    summary = result.orbit.metadata["summary"]
    assert summary["check_epochs"] >= 1300
    assert summary["check_3d_m"] <= 0.10
    assert summary["manoeuvres"] == 0
    assert not [text for text in warnings_of(result) if re.search("behind|civil|R\\d\\d", text)]
    residuals = result.residuals
    assert set(residuals["transmitter"][residuals["prn"] == 107]) == {"R07"}
    for system in ("GPS", "GLONASS"):
        assert (
            summary["systems"][system]["phases_used"] > 0.8 * summary["systems"][system]["phases"]
        )
    assert (residuals["reason"] == "grazes the atmosphere").any()


@pytest.mark.parametrize(("start", "end"), [("01", "03"), ("07", "09"), ("08", "10"), ("09", "12")])
def test_short_arcs_of_cosmic_agree_with_the_whole_and_raise_no_alarm(
    data, tmp_path, cosmic_folder, start, end
):
    """Code biases from point positions alone once put 08:00 to 10:00 off by 60 cm."""
    span = {"start": f"2022-01-20T{start}:00", "end": f"2022-01-20T{end}:00"}
    result = solve_cosmic(data, tmp_path, **span)
    (text,) = warnings_of(result)
    assert "300 s apart" in text
    summary = kinorb.compare_orbit(result.orbit, cosmic_folder).metadata["summary"]
    assert summary["rms_3d_m"] < 1.5 * result.orbit.metadata["summary"]["formal_3d_m"]


def test_a_sky_behind_the_antenna_gives_the_direction_that_fits(data, tmp_path):
    (text,) = [one for one in warnings_of(solve_cosmic(data, tmp_path, UPWARDS)) if "behind" in one]
    advised = re.search(r"antenna_boresight: (\[.*?\])", text)[1]
    assert float(advised[1:].split(",")[0]) < -0.9  # backwards
    assert not [
        one for one in warnings_of(solve_cosmic(data, tmp_path, advised)) if "behind" in one
    ]


def test_an_undescribed_satellite_gets_its_antennas_orbit_and_a_description(data, tmp_path):
    files = data / "cosmic2-2022-01-20"
    inputs = {
        "obs": files / "C2110200.22O.gz",
        "orbits": next(files.glob("*SP3*")),
        "antex": next(files.glob("*.atx*")),
    }
    result = kinorb.solve_orbit(**inputs, out=tmp_path)
    assert result.orbit["usable"].sum() >= 1280
    assert result.orbit.metadata["reference_point"] == "antenna"
    assert "centre of mass" not in (tmp_path / "orbit.sp3").read_text()
    (line,) = re.findall("'(mysat: .*?)'", " ".join(warnings_of(result)))
    assert int(re.search(r"period_s: (\d+)", line)[1]) == pytest.approx(5730, abs=15)

    (tmp_path / "mysat.yaml").write_text(line.replace("x, y, z", "0, 0, 0"))
    described = kinorb.solve_orbit(
        satellite="mysat", satellite_data=tmp_path / "mysat.yaml", **inputs
    )
    assert np.array_equal(positions(described.orbit), positions(result.orbit))
    for name in ("orbit.parquet", "orbit.sp3"):
        with pytest.warns(kinorb.KinorbWarning, match="the orbit of an antenna"):
            kinorb.compare_orbit(tmp_path / name, reference=tmp_path / "orbit.sp3")


def test_an_undescribed_satellite_that_is_built_in_is_named(real):
    arguments = {key: value for key, value in real["grace-a"][0].items() if key != "satellite"}
    result = kinorb.solve_orbit(**arguments | {"end": "2007-03-21T02:00"})
    (text,) = warnings_of(result)
    assert "give --satellite grace-a" in text


def test_the_forces_show_how_far_an_undescribed_antenna_is_above_the_centre_of_mass(data, real):
    arguments = {key: value for key, value in real["grace-a"][0].items() if key != "satellite"}
    forces = {"method": "reduced-dynamic", "gravity": data / "gravity/GGM05S.gfc.gz"}
    result = kinorb.solve_orbit(**arguments | forces | {"end": "2007-03-21T04:00"})
    (z_m,) = re.findall(r"take (\S+) as z of antenna_l1_m", " ".join(warnings_of(result)))
    assert float(z_m) == pytest.approx(-0.414, abs=0.03)  # VGN1B, ionosphere-free


def shift_codes(text, name, shift_m):
    """Return the station's RINEX with both codes of the satellites that match `name` shifted."""

    def shifted(line):
        cells = [line[0][at : at + 16] for at in range(3, len(line[0]), 16)]
        types = re.search(rf"(?m)^{line[0][0]} +\d+ (.*?) +SYS / # / OBS", text)[1].split()
        return line[0][:3] + "".join(
            f"{float(cell[:14]) + shift_m:14.3f}{cell[14:]}"
            if kind[0] == "C" and cell[:14].strip()
            else cell
            for kind, cell in zip(types, cells, strict=False)
        )

    header, end, body = text.partition("END OF HEADER")
    return header + end + re.sub(rf"(?m)^{name}.*", shifted, body)


@pytest.mark.parametrize(("name", "shift_m"), [("E", 300.0), ("R", -40.0), ("R02", 4.0)])
def test_a_code_bias_is_found_and_leaves_the_orbit_as_it_was(station, tmp_path, name, shift_m):
    text = gzip.decompress(station.files["obs"].read_bytes()).decode()
    text = text[: text.index("> 2020 06 25 02 00")]
    (tmp_path / "biased").write_text(shift_codes(text, name, shift_m))
    clean, biased = (
        station.solve(0, {"fix_ambiguities": False}, **changed)
        for changed in ({}, {"obs": tmp_path / "biased"})
    )
    own = np.char.startswith(clean.residuals["transmitter"].astype(str), name)
    found_m = biased.residuals["code_bias_m"] - clean.residuals["code_bias_m"]
    assert np.median(found_m[own]) == pytest.approx(shift_m, abs=0.2)
    assert rms(length(positions(biased.orbit) - positions(clean.orbit))) < 0.003


def test_further_constellations_halve_the_stations_float_error(station):
    assert median_error_m(station, "GER", fix=False) < 0.6 * median_error_m(station, "G", fix=False)
    assert median_error_m(station, "GER", fix=True) < 0.016


def test_gps_and_galileo_are_fixed_and_glonass_stays_float(station):
    result = station.solve(0, {}, hours=3)
    assert not warnings_of(result)
    by_system = result.orbit.metadata["summary"]["systems"]
    fixed = {name: own["ambiguities_fixed"] / own["ambiguities"] for name, own in by_system.items()}
    assert min(fixed["GPS"], fixed["Galileo"]) > 0.7
    assert fixed["GLONASS"] == 0


@pytest.mark.parametrize(("systems", "most_m"), [("E", 0.035), ("ER", 0.025)])
def test_gps_need_not_be_among_the_constellations(station, systems, most_m):
    result = station.solve(0, {"systems": systems}, hours=4)
    errors = Errors.from_orbit(result.orbit, STATION_M)
    assert {name[0] for name in result.residuals["transmitter"]} == set(systems)
    assert errors.kept > 0.9
    assert errors.rms_m < most_m
    assert errors.fixed


def test_a_constellation_that_the_antex_lacks_is_left_out_with_one_line(data, station):
    gps_only = next((data / "ground-2020-06-25").glob("*.atx*"))
    result = station.solve(1, {"systems": "GE"}, antex=gps_only)
    (text,) = warnings_of(result)
    assert re.match(f"Galileo is left out, because .*{gps_only.name}", text)
    alone = station.solve(1, {"systems": "G"}, antex=gps_only)
    assert positions(result.orbit) == pytest.approx(positions(alone.orbit), abs=1e-4)
    with pytest.raises(kinorb.InputError, match="no Galileo satellites among these antennas"):
        station.solve(1, {"systems": "E"}, antex=gps_only)


def test_a_constellation_without_its_second_band_is_left_out_with_one_line(station, tmp_path):
    text = gzip.decompress(station.files["obs"].read_bytes()).decode()
    text = text[: text.index("> 2020 06 25 02 00")]
    (tmp_path / "e5b").write_text(text.replace("C5Q", "C7Q").replace("L5Q", "L7Q"))
    (line,) = warnings_of(station.solve(1, {}, obs=tmp_path / "e5b"))
    assert re.match("Galileo is left out, .* both E1 and E5a.*systems=GR", line)


def test_a_lone_galileo_satellite_does_not_put_the_product_in_doubt(station, tmp_path):
    text = gzip.decompress(station.files["obs"].read_bytes()).decode()
    text = text[: text.index("> 2020 06 25 03 00")]
    (tmp_path / "one").write_text(re.sub(r"(?m)^E(?!24)(?=\d\d)", "C", text))
    result = station.solve(1, {}, hours=2, obs=tmp_path / "one")
    assert result.orbit.metadata["summary"]["systems"]["Galileo"]["ambiguities"] == 1
    assert not warnings_of(result)


def test_a_gps_map_is_not_applied_to_galileo(station, tmp_path):
    antenna = blank_map("esbc", ALWAYS, (GPS,))
    antenna.variation_m[:] = 0.02 * np.cos(np.radians(4 * antenna.zenith_deg))
    (tmp_path / "map.atx").write_bytes(write_antex([antenna], model="TEST", comments=[]))
    result = station.solve(1, {"systems": "E"}, antenna_map=tmp_path / "map.atx")
    assert "is not applied to Galileo" in " ".join(warnings_of(result))
    assert np.array_equal(
        positions(result.orbit), positions(station.solve(1, {"systems": "E"}).orbit)
    )


@pytest.mark.parametrize("fix", [False, True])
def test_a_constellations_own_phase_centre_is_found_and_leaves_the_orbit(station, tmp_path, fix):
    antenna = blank_map("esbc", ALWAYS, (GPS, GALILEO))
    antenna.variation_m[antenna.bands_of(GALILEO)] = 0.02 * np.cos(np.radians(antenna.zenith_deg))
    (tmp_path / "map.atx").write_bytes(write_antex([antenna], model="TEST", comments=[]))
    settings = {"systems": "GE", "fix_ambiguities": fix}
    orbits = [
        station.solve(0, settings, hours=4, **changed).orbit
        for changed in ({}, {"antenna_map": tmp_path / "map.atx"})
    ]
    clean_m, shifted_m = (
        orbit.metadata["summary"]["systems"]["Galileo"]["phase_centre_offset_m"] for orbit in orbits
    )
    assert shifted_m - clean_m == pytest.approx(0.02, abs=0.003)
    assert rms(length(positions(orbits[1]) - positions(orbits[0]))) < 0.003


def test_paper_takes_gps_alone(station):
    result = station.solve(0, {}, hours=2, method="paper")
    assert result.residuals["prn"].max() < 100
