"""What earlier releases got from mirrors that are no longer asked."""

from dataclasses import replace

import pytest

from kinorb.archives.catalogue import Catalogue, Source
from kinorb.archives.obtain import refresh_all
from kinorb.archives.settling import settled
from kinorb.archives.sources import Candidate
from kinorb.geodesy.time import parse_time
from tests.support.downloads import NETWORK, fetched, packed_orbit, run

ICGEM = "getmodel/gfc/06a6faa24892df587d29c8a345e09e7031428cf97d4fcc9435b31ae8e4ccc021"
RETIRED = [
    ("orbits", "nfs.kasi.re.kr/gps/products/1464/igs14645.sp3.Z"),
    ("clocks", "nfs.kasi.re.kr/gps/products/1464/igs14645.clk_30s.Z"),
    ("stations", "ilrs.gsfc.nasa.gov/docs/2025/SLRF2020_POS+VEL_2025.02.05.snx"),
    ("stations", "ilrs.cddis.eosdis.nasa.gov/docs/2025/SLRF2020_POS+VEL_2025.02.05.snx"),
    ("eccentricities", "ilrs.gsfc.nasa.gov/docs/2026/slrecc.260527.ILRS.xyz.snx"),
    ("eccentricities", "cddis.nasa.gov/archive/slr/slrocc/ecc_xyz.snx"),
    ("data_handling", "ilrs.gsfc.nasa.gov/docs/2025/ILRS_Data_Handling_File_20250513.snx"),
    ("gravity", f"icgem.gfz-potsdam.de/{ICGEM}/GGM05S.gfc"),
]


def todays_download(server, folder, role, **overrides):
    """Return a product's download with today's addresses, in a role that takes an SP3 file."""
    catalogue = Catalogue("igs-final", overrides, {"*": server.url}, "")
    return replace(
        catalogue.download(role, parse_time("2008-02-01"), None, folder), role="reference"
    )


@pytest.mark.parametrize(("role", "place"), RETIRED)
def test_a_file_from_a_retired_address_stays_until_it_is_refreshed(server, folder, role, place):
    today = todays_download(server, folder, role)
    server.put(place, packed_orbit())
    before = fetched(replace(today, candidates=(Candidate(f"{server.url}/{place}"),)))
    assert (fetched(today, verify=True), len(server.requests)) == (before, 1)
    own = {role: Source(mirrors=f"{server.url}/own", names="name")}
    assert settled(todays_download(server, folder, role, **own), NETWORK) is None

    first = next(one for one in today.candidates if not one.login)
    server.put(first.address.removeprefix(f"{server.url}/"), new := packed_orbit(b"NEWS"))
    assert refresh_all([today], NETWORK, 1)
    assert (today.path.read_bytes(), len(server.asked(place))) == (new, 1)


@pytest.mark.parametrize("role", ["stations", "eccentricities", "data_handling", "gravity"])
def test_a_file_that_was_missing_at_the_former_addresses_is_not_asked_for(server, folder, role):
    today = todays_download(server, folder, role)
    new_hosts = ("ilrs.gsfc.nasa.gov", "icgem.gfz.de")
    unchanged = tuple(one for one in today.candidates if one.host not in new_hosts)
    run(replace(today, candidates=unchanged))
    assert settled(today, NETWORK) is None
    run(replace(today, candidates=unchanged + today.retired))
    assert settled(today, NETWORK).lacking
