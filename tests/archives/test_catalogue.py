"""Which file and which addresses a product has at a date. Nothing here asks a server."""

import gzip
import hashlib
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from kinorb.archives.catalogue import Catalogue, Source
from kinorb.geodesy.time import parse_time
from kinorb.models.satellites import satellite_named

# The request (role, day, satellite, series), the campaign's file, and its first open address's end.
FILES = """
clocks 2008-02-01 grace-a igs-final
    igs-final/2008-02-01.clk /orbits/1464/igs14645.clk_30s.Z
orbits 2026-05-13 grace-c igs-final
    igs-final/2026-05-13.sp3 /2418/IGS0OPSFIN_20261330000_01D_15M_ORB.SP3.gz
antex 2011-04-16 grace-a igs-final
    igs-final/igs05.atx /pcv_archive/igs05_1627.atx
antex 2011-04-17 grace-a igs-final
    igs-final/igs08.atx /igs08.atx
attitude 2008-02-01T13 grace-a igs-final
    level1b/2008-02-01.tar /RL02/2008/grace_1B_2008-02-01_02.tar.gz
twin_ranges 2020-01-01 grace-d igs-final
    level1b/grace-fo/2020-01-01.tar /RL04/2020/gracefo_1B_2020-01-01_RL04.ascii.noLRI.tgz
normal_points 2008-02-20 grace-a igs-final
    normal_points/grace-a/2008-02 /npt/gracea/2008/gracea.200802
normal_points 2020-01-01 grace-c igs-final
    normal_points/grace-c/2020-01 /npt_crd/gracefo1/2020/gracefo1_202001.npt
normal_points 2024-03-01 grace-d igs-final
    normal_points/grace-d/2024-03 /npt_crd_v2/gracefo2/2024/gracefo2_202403.np2
post_seismic 2008-02-01 grace-a igs-final
    stations/post_seismic /ITRF2020-psd-slr.dat
gravity 2008-02-01 grace-a code-final
    gravity/field.gfc /GGM05S.gfc
orbits 2008-02-01 grace-a code-final
    code-final/2008-02-01.sp3 /CODE/2008/COD14645.EPH.Z
biases 2018-06-03 grace-c code-final
    code-final/2018-06-03.bia /CODE/2018/COD20040.BIA.Z
gps_attitude 2024-01-11 grace-c code-final
    code-final/2024-01-11.obx /COD0OPSFIN_20240110000_01D_30S_ATT.OBX.gz
biases 2008-02-01 grace-a igs-repro3
    igs-repro3/2008-02-01.bia /2008/bias/IGS2R03FIN_20080320000_01D_01D_OSB.BIA.gz
antex 2019-02-01 grace-c igs-repro3
    igs-repro3/igsR3.atx /IGSR3/igsR3_2135.atx
"""


def catalogue(series="igs-final", hosts=None, data_dir="", **sources):
    overrides = {role: Source(**values) for role, values in sources.items()}
    return Catalogue(series, overrides, hosts or {}, data_dir)


def file(role, day="2008-02-01", satellite="grace-a", margin=False, **options):
    body = satellite_named(satellite)
    return catalogue(**options).download(role, parse_time(day), body, Path("r/c"), margin=margin)


def addresses(*given, **options):
    return [one.address for one in file(*given, **options).candidates if not one.login]


@pytest.mark.parametrize("case", FILES.replace("\n    ", " ").strip().splitlines())
def test_paths_and_addresses(case):
    *request, series, path, address = case.split()
    assert file(*request, series=series).path == Path("r/c", path)
    assert addresses(*request, series=series)[0].endswith(address)


def test_what_has_no_source():
    assert file("biases") is file("ocean_loading") is None
    assert file("biases", "2018-06-02", series="code-final") is None
    assert file("observations", satellite="lageos1") is None
    assert not catalogue().has_level1b(satellite_named("champ"))
    assert file("attitude", observations={"mirrors": "x", "names": "y"}) is None
    assert file("clocks", clocks={"mirrors": []}) is None


def test_twins_share_their_files_and_only_some_files_are_needed():
    ranges = {"twin_ranges": {"mirrors": "x", "names": "{date}"}}
    for options in ({}, ranges):
        twins = {file("twin_ranges", satellite=name, **options) for name in ("grace-a", "grace-b")}
        assert len(twins) == 1
    files = file("orbits"), file("orbits", margin=True), file("data_handling")
    assert [one.needed for one in files] == [True, False, False]


def test_a_series_biases_do_not_join_other_clocks():
    copy, other = {"mirrors": "copy"}, {"mirrors": "x", "names": "grg{week}{dow}.clk"}
    assert file("biases", series="igs-repro3", clocks=copy)
    assert file("biases", series="igs-repro3", clocks=other) is None
    assert file("biases", series="igs-repro3", clocks=other, biases=copy)


def test_igs05_has_a_pinned_second_source():
    *_, second = file("antex").candidates
    assert (second.host, second.sha256[:8]) == ("raw.githubusercontent.com", "b6d0f642")
    assert {one.host for one in file("antex", "2015-01-01").candidates} == {"files.igs.org"}


def test_sopac_is_asked_over_both_protocols_and_kasi_only_if_it_is_moved():
    sopac = "garner.ucsd.edu/pub/products/1464/igs14645.sp3.Z"
    assert addresses("orbits")[2:4] == [f"https://{sopac}", f"http://{sopac}"]
    assert not any("kasi" in one for one in addresses("clocks", hosts={"nfs.kasi.re.kr": None}))
    moved = addresses("orbits", hosts={"nfs.kasi.re.kr": "/kasi", "garner.ucsd.edu": "/sopac"})
    assert moved[-1] == "/kasi/gps/products/1464/igs14645.sp3.Z"
    assert len(moved) == len(set(moved))


@pytest.mark.parametrize("role", ["stations", "eccentricities", "data_handling"])
def test_every_mirror_has_the_same_edition_of_a_station_file(role):
    edc, ilrs = file(role).candidates
    assert (edc.host, ilrs.host, edc.name) == ("edc.dgfi.tum.de", "ilrs.gsfc.nasa.gov", ilrs.name)


def test_a_hosts_entry_for_icgems_old_name_holds_for_its_new_one():
    old = "icgem.gfz-potsdam.de"
    assert file("gravity").candidates[0].host == "icgem.gfz.de"
    assert addresses("gravity", hosts={old: "/copy"})[0].startswith("/copy/getmodel/")
    assert catalogue(hosts={old: None}).passed_over == ["icgem.gfz.de"]


@pytest.mark.parametrize(
    ("role", "name"), [("antex", "more-formats/igs05_1627.atx"), ("gravity", "gravity/GGM05S.gfc")]
)
def test_a_pin_is_the_real_files_hash(data, role, name):
    real = gzip.decompress((data / f"{name}.gz").read_bytes())
    assert file(role).candidates[-1].sha256 == hashlib.sha256(real).hexdigest()


def test_one_gravity_field_serves_all_days_and_may_be_a_local_file():
    assert file("gravity") == file("gravity", "2020-01-01", "grace-c", series="code-final")
    assert addresses("gravity", gravity={"mirrors": "my", "names": "a.gfc"}) == ["my/a.gfc"]
    assert [one.rpartition("/")[2] for one in addresses("gravity", gravity={"names": "b"})] == ["b"]


def test_codes_clocks_are_asked_for_under_both_their_short_names():
    names = [one.rpartition("/")[2] for one in addresses("clocks", series="code-final")]
    assert names == ["COD14645.CLK.Z", "COD14645_v3.CLK.Z"]


def test_hosts_are_moved_or_passed_over():
    hosts = {"igs.ign.fr": None, "garner.ucsd.edu": "/my/copy", "*": "http://127.0.0.1:1/"}
    cddis, _, _, sopac, *_ = file("orbits", hosts=hosts).candidates
    assert cddis.address == "http://127.0.0.1:1/" + cddis.listed.removeprefix("https://")
    assert sopac.address == "/my/copy/pub/products/1464/igs14645.sp3.Z"
    assert (sopac.host, catalogue(hosts=hosts).passed_over) == ("garner.ucsd.edu", ["igs.ign.fr"])


def test_a_public_copy_stands_in_for_data_dir_on_its_own_day_alone():
    public = {"url": "https://a.example", "without_data_dir": True, "sha256": {"032.gz": "a" * 64}}
    orbits = {"mirrors": ["{data_dir}", public], "names": ["{doy}.gz", "{doy}"]}
    assert addresses("orbits", orbits=orbits) == ["https://a.example/032.gz"]
    assert file("orbits", "2008-02-02", orbits=orbits) is None
    assert addresses("orbits", orbits=orbits, data_dir="{dd}") == ["{dd}/032.gz", "{dd}/032"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "igs-repro"}, "did you mean 'igs-repro3'"),
        ({"orbit": {}}, "did you mean 'orbits'"),
        ({"orbits": {"names": "{wek}.sp3"}}, "did you mean 'week'"),
        ({"orbits": {"mirrors": "{data_dir}"}}, "data_dir is needed"),
        ({"orbits": {"mirrors": []}}, "sources.orbits needs a mirror"),
        ({"orbits": {"mirrors": "sftp://a"}}, "is not http, https, ftp or a folder"),
        ({"reference": {"mirrors": "a"}}, "has no `names`"),
        ({"orbits": {"mirrors": {"url": "a", "sha256": "abc"}}}, "is not a SHA-256"),
        ({"orbits": {"mirrors": {"url": "a", "since": "May"}}}, "is not a date"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        catalogue(**options)


@pytest.mark.parametrize(
    ("series", "years", "message"),
    [
        ("igs-final", (2004, 2008), "relative antenna models.*set `series: igs-repro3`"),
        ("igs-repro3", (2020, 2022), "until 2021-01-01; set `series: igs-final`"),
        ("code-final", (2004, 2022), "no series serves the whole span"),
    ],
)
def test_a_span_outside_the_series_names_one_that_covers_it(series, years, message):
    span = [parse_time(f"{year}-01-01") for year in years]
    with pytest.raises(ValueError, match=message):
        catalogue(series).require_span(*span)
    own = {"mirrors": "x", "names": "y"}
    catalogue(series, orbits=own, antex=own).require_span(*span)


def test_planning_does_not_import_requests():
    names = ", ".join(f"kinorb.archives.{name}" for name in ("catalogue", "settling", "shortfall"))
    program = f"import sys, {names}; sys.exit('requests' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_manual_names_every_series_and_its_example_is_valid():
    page = (Path(__file__).parents[2] / "docs/downloads.md").read_text()
    assert all(f"| `{name}`" in page for name in Catalogue.series_names())
    example = yaml.safe_load(page.partition("```yaml")[2].partition("```")[0])
    (address,) = addresses("biases", hosts=example["hosts"], **example["sources"])
    assert address.endswith("/CODE/2008/P1C10802.DCB.Z")
