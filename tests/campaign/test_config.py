import datetime as dt

import pytest

from kinorb import KinorbError
from kinorb.archives.sources import SERIES_ROLES
from kinorb.campaign.config import validated
from kinorb.campaign.config_files import read_config
from kinorb.campaign.layout import Layout
from tests.support.project import REPOSITORY

BASE = {"campaign": "c", "satellites": ["grace-a"], "start": "2008-02-01", "end": "2008-02-02"}


def addresses(role, **changes):
    downloads = Layout(validated(BASE | changes)).downloads()
    return [
        one.address
        for download in downloads
        if download.role == role
        for one in download.candidates
    ]


def test_the_default_is_the_papers_campaign_with_a_day_of_margin():
    layout = Layout(read_config([], {}))
    assert (len(layout.arcs), len(list(layout.solutions()))) == (58, 4)
    days = sorted(one.path.stem for one in layout.downloads() if one.role == "level1b")
    assert (days[0], days[-1], len(days)) == ("2008-01-31", "2008-03-01", 31)
    assert all(any(not one.login for one in download.candidates) for download in layout.downloads())


def test_addresses_of_each_series_and_era():
    assert (
        "https://igs.bkg.bund.de/root_ftp/IGS/products/orbits/1464/igs14645.clk_30s.Z"
        in addresses("clocks")
    )
    assert "https://cddis.nasa.gov/archive/slr/data/npt/gracea/2008/gracea.0802" in addresses(
        "normal_points"
    )
    assert addresses("antex")[0].endswith("/pcv_archive/igs05_1627.atx")
    assert "https://www.aiub.unibe.ch/download/CODE/2008/COD14645.EPH.Z" in addresses(
        "orbits", series="code-final"
    )
    recent = {"start": "2026-05-13", "end": "2026-05-14"}
    assert addresses("orbits", **recent)[7].endswith(
        "/2418/IGS0OPSFIN_20261330000_01D_15M_ORB.SP3.gz"
    )
    assert addresses("antex", **recent)[0].endswith("/igs20.atx")


def test_an_arc_never_mixes_the_products_of_two_antenna_models():
    layout = Layout(
        validated(BASE | {"start": "2011-04-16", "end": "2011-04-18"})
    )  # week 1632 starts on the 17th
    for arc, day, model in (
        ("2011-04-16T12", "2011-04-16", "igs05"),
        ("2011-04-17T00", "2011-04-17", "igs08"),
    ):
        read = [layout.downloads_read(role, "paper", "grace-a", arc) for role in SERIES_ROLES]
        assert list(map(list, read)) == [[day]] * 3
        assert read[0][day].path.name == f"{model}.atx"


def test_hosts_are_moved_or_passed_over():
    hosts = {
        "igs.ign.fr": None,
        "nfs.kasi.re.kr": "null",
        "garner.ucsd.edu": "/my/copy",
        "*": "http://127.0.0.1:1/",
    }
    found = addresses("orbits", hosts=hosts)
    assert found[0] == "http://127.0.0.1:1/cddis.nasa.gov/archive/gnss/products/1464/igs14644.sp3.Z"
    assert found[3] == "/my/copy/pub/products/1464/igs14644.sp3.Z"
    assert Layout(validated(BASE | {"hosts": hosts})).network.passed_over == list(hosts)[:2]


def test_dates_and_names_as_people_write_them():
    loose = {
        "start": dt.date(2008, 2, 1),
        "end": dt.datetime(2008, 2, 2),
        "satellites": "GRACE-A",
        "settings": None,
    }
    layouts = [Layout(validated(BASE | changes)) for changes in ({}, loose)]
    assert len({repr((list(one.solutions()), one.arcs)) for one in layouts}) == 1


@pytest.mark.parametrize("name", ["2008_02", "2008.10", "007", "1e3"])
def test_a_name_that_looks_like_a_number_stays_as_typed(tmp_path, name):
    (tmp_path / "c.yaml").write_text(f"campaign: {name}")
    assert read_config([tmp_path / "c.yaml"], {}).campaign == name
    assert read_config([], {"campaign": name}).campaign == name


def test_each_example_is_valid_and_can_be_fetched_without_a_login(tmp_path):
    examples = sorted(REPOSITORY.glob("config/examples/*.yaml"))
    assert len(examples) == 5
    for path in examples:
        local = {"data_dir": str(tmp_path)} if path.stem.startswith("cosmic2") else {}
        downloads = Layout(read_config([path], local)).downloads()
        assert all(any(not one.login for one in wanted.candidates) for wanted in downloads), path


def test_the_gravity_field_is_fetched_only_for_the_method_that_needs_it():
    assert not addresses("gravity")
    assert addresses("gravity", methods=["reduced-dynamic"])[0].endswith("/GGM05S.gfc")


def test_a_file_saved_on_windows(tmp_path):
    (tmp_path / "c.yaml").write_bytes(
        "\ufeff# für Zürich\r\ncampaign: mine\r\nend: 2008-02-03\r\n".encode()
    )
    config = read_config([tmp_path / "c.yaml"], {"methods": "[paper]"})
    assert (config.campaign, config.end, config.methods) == (
        "mine",
        "2008-02-03T00:00:00",
        ["paper"],
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"satelites": []}, "unknown key 'satelites'; did you mean 'satellites'"),
        ({"download": {"retry": 1}}, "download: unknown key 'retry'; did you mean 'retries'"),
        ({"settings": {"refind": {}}}, "did you mean 'refined'"),
        ({"settings": {"paper": {"windup": True}}}, "did you mean 'wind_up'"),
        (
            {"settings": {"paper": {"interval_s": -1}}},
            "interval_s is -1; it must be a number from 0.1",
        ),
        ({"settings": {"slr": {"outlier_sigmas": "many"}}}, "outlier_sigmas is 'many'"),
        ({"sources": {"orbit": {}}}, "did you mean 'orbits'"),
        ({"sources": {"orbits": {"names": "{wek}.sp3"}}}, "did you mean 'week'"),
        ({"sources": {"orbits": {"mirrors": "{data_dir}"}}}, "data_dir is needed"),
        ({"data_dir": "no/such/folder"}, "no/such/folder is not a folder"),
        ({"satellites": ["grace-x"]}, "unknown satellite"),
        ({"satellites": ["lageos1"]}, "lageos1 has no Level-1B data"),
        ({"sources": {"orbits": {"mirrors": "ftp://me:secret@127.0.0.1/"}}}, "cannot hold a login"),
        ({"start": "1 Feb 2008"}, "start: '1 Feb 2008' is not an ISO time"),
        ({"export": "sp4"}, "unknown format 'sp4'"),
        ({"methods": "reduced-dynamic", "simulate": True}, "leave reduced-dynamic out"),
        ({"settings": {"reduced-dynamic": {}}}, "has those of refined"),
        ({"methods": ["best"]}, "unknown method"),
        ({"end": "2008-01-01"}, "before end"),
        ({"campaign": "../x"}, "use letters"),
        ({"start": "2004-01-01"}, "relative antenna models"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(KinorbError, match=f"my.yaml.*{message}"):
        validated(BASE | changes, ["my.yaml"])
