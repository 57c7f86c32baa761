import re
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbError, KinorbWarning
from kinorb.campaign.config_files import read_config
from kinorb.formats.antex import Antenna, Antex
from kinorb.formats.records import Offsets, Origin
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.time import parse_time
from kinorb.models.combinations import ionosphere_free
from kinorb.models.receiver_antenna import mount_antenna
from kinorb.models.satellites import Satellite, built_in_satellites, satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.checks import require_satellite
from kinorb.pipeline.loading import load
from tests.support.project import REPOSITORY

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("letter", "z_m"), [("A", -0.41397), ("B", -0.41428)])
def test_built_in_offsets_are_those_of_vgn1b_and_vsl1b(data, letter, z_m):
    satellite = satellite_named(f"grace-{letter}")
    offsets = load(roles.OFFSETS, (data / "grace-l1b").glob(f"V*_{letter}_00.dat"))
    points = ("antenna_l1_m", "antenna_l2_m", "reflector_m")
    blank = satellite_named("x", {"x": {"period_s": 1}})
    with pytest.warns(KinorbWarning, match=r"VSL1B.*Z = 0\.3300 m.*0\.2178 m is used"):
        from_files = blank.with_offsets(offsets, parse_time("2008-02-01"))
    assert satellite.reflector_m == (-0.6, -0.3275, 0.2178)
    assert_allclose(
        [getattr(from_files, p) for p in points], [getattr(satellite, p) for p in points], atol=1e-6
    )
    assert ionosphere_free(
        GPS.carriers, from_files.antenna_l1_m[2], from_files.antenna_l2_m[2]
    ) == pytest.approx(z_m, abs=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"period": 1}, "did you mean 'period_s'"),
        ({}, "period_s"),
        ({"period_s": 1, "antenna_l1_m": [1, 2]}, "three numbers"),
    ],
)
def test_bad_satellite_data_is_named(values, message):
    with pytest.raises(KinorbError, match=message):
        satellite_named("mine", {"mine": values})


@pytest.mark.parametrize("letter", "CD")
def test_grace_fos_offsets_are_those_of_its_vgn1b_and_vsl1b(data, letter):
    satellite = satellite_named(f"grace-{letter}")
    offsets = load(roles.OFFSETS, (data / "grace-fo").glob(f"V*_{letter}_04.txt"))
    blank = satellite_named("x", {"x": {"period_s": 1}})
    from_files = blank.with_offsets(offsets, parse_time("2023-06-01"))
    for point in ("antenna_l1_m", "antenna_l2_m", "reflector_m"):
        assert_allclose(getattr(from_files, point), getattr(satellite, point), atol=5e-5)


@pytest.mark.parametrize(
    ("day", "leader"),
    [("2014-07-27", "b"), ("2014-07-29", "a"), ("2015-09-24", "a"), ("2015-09-26", "b")],
)
def test_one_twin_flies_backwards_until_the_day_of_the_turn(day, leader):
    spans = {twin: satellite_named(f"grace-{twin}").backwards for twin in "ab"}
    assert [twin for twin in spans if any(a <= day < b for a, b in spans[twin])] == [leader]


def test_any_other_reflector_in_a_vsl1b_is_taken_as_it_is():
    offsets = Offsets(
        time_ns=np.array([0]), point=np.array(["reflector"]), offset_m=np.array([[-0.6, 0, 0.33]])
    )
    assert satellite_named("grace-a").with_offsets(offsets, 1).reflector_m == (-0.6, 0, 0.33)


@pytest.mark.parametrize(("name", "z_m"), [("gracefo1", -0.47697), ("GRACE-FO 2", -0.47618)])
def test_grace_fos_antennas_give_the_ionosphere_free_z_of_zheng_et_al(name, z_m):
    satellite = satellite_named(name)
    assert ionosphere_free(
        GPS.carriers, satellite.antenna_l1_m[2], satellite.antenna_l2_m[2]
    ) == pytest.approx(z_m, abs=1e-5)


def test_twins_name_each_other_and_ilrs_names_are_those_of_the_archives():
    satellites = {name: satellite_named(name) for name in built_in_satellites()}
    assert {satellite.ilrs_name for satellite in satellites.values()} >= {
        "gracea",
        "gracefo2",
        "champ",
    }
    pairs = [
        (satellite, satellites[satellite.twin])
        for satellite in satellites.values()
        if satellite.twin
    ]
    assert [(b.twin, b.mission) for _, b in pairs] == [(a.name, a.mission) for a, _ in pairs]
    assert len(pairs) == 4


@pytest.mark.parametrize("name", ["champ", "grace-c", "gracefo1", "mine"])
def test_a_users_whole_definition_takes_nothing_from_a_built_in_satellite(name):
    defined = satellite_named(name, {name: {"period_s": 5000, "antenna_l1_m": [0, 0, -1]}})
    assert (defined.name, defined.antenna_l2_m, defined.backwards, defined.mission) == (
        name,
        None,
        (),
        "",
    )
    require_satellite(
        [Origin("obs", satellite="CHAMP Satellite" if name == "champ" else "GRACE C")], defined
    )


def test_single_keys_amend_a_built_in_satellite_and_its_twins_data_is_refused():
    assert satellite_named("gracefo1", {"grace-c": {"pitch_deg": 0}}).sp3_id == "L64"
    assert satellite_named("grace-a", {"grace-a": {"period_s": 5000}}).sp3_id == "L09"
    with pytest.raises(InputError, match="data of grace-d, not of grace-c"):
        require_satellite([Origin("obs", satellite="GRACE D")], satellite_named("grace-c"))


def test_goces_offsets_are_added_to_a_reference_point_but_not_to_a_phase_centre(data):
    antex = load(roles.ANTENNA_MAP, data / "more-formats/GOCE_MAIN_0001.ATX.gz")
    goce = satellite_named("goce", {"goce": {"period_s": 5380, "antenna_reference_m": [1, 0, -1]}})
    mounted, antenna = mount_antenna(goce, antex)
    assert_allclose(mounted.antenna_l1_m, [0.99982, 0.00351, -1.08111])
    assert_allclose(mounted.antenna_l2_m, [0.99878, -0.001, -1.08418])
    assert antenna.variation_m.shape == (2, 361, 91)
    assert_allclose(antenna.variation_m[0, :2, :3] * 1e3, [[0.25, 1.95, -2.74], [0.25, 2.08, 2.65]])
    centred = replace(goce, antenna_reference_m=None, antenna_l1_m=(1, 0, -1))
    with pytest.warns(KinorbWarning, match=r"77 mm in .*GOCE.* is not added"):
        assert mount_antenna(centred, antex)[0] == centred


def test_of_several_antennas_the_satellites_valid_one_is_taken():
    def antenna(serial, valid_ns):
        return Antenna(
            "POD", serial, np.zeros((2, 3)), np.arange(2.0), np.zeros((2, 1, 2)), valid_ns
        )

    antennas = antenna("L10", (0, 9)), antenna("L09", (0, 5)), antenna("L09", (5, 9))
    antex, twin = Antex(antennas, Origin("map")), satellite_named("grace-a")
    assert mount_antenna(twin, antex, 7)[1] is antennas[2]
    with pytest.raises(InputError, match="0 of these 3 are: POD L10, POD L09"):
        mount_antenna(satellite_named("champ"), antex)
    with pytest.warns(KinorbWarning, match="antenna of POD L10, not of grace-a"):
        mount_antenna(twin, Antex(antennas[:1], Origin("map")))


def test_the_page_on_satellites_has_every_key_and_a_valid_campaign(tmp_path):
    page = (REPOSITORY / "docs/satellites.md").read_text()
    assert all(f"`{key.name}`" in page for key in fields(Satellite)[1:])
    (tmp_path / "c.yaml").write_text(re.findall(r"(?s)```yaml\n(.*?)```", page)[0])
    config = read_config([tmp_path / "c.yaml"], {"data_dir": str(tmp_path)})
    assert config.satellite("swarm-a").sp3_id == "L47"
