"""Why a file is asked for again, fetching it anew, and files that the user puts in its place."""

import json
import os
import shutil
from dataclasses import replace

import pytest

from kinorb import KinorbError
from kinorb.archives.obtain import refresh_all
from kinorb.archives.reading import read
from kinorb.archives.receipts import Receipt, kept_path
from kinorb.archives.settling import settled, why_unsettled
from kinorb.archives.shortfall import shortfall
from kinorb.pipeline import roles
from tests.support.downloads import (
    NAME,
    NETWORK,
    download,
    fetched,
    packed_orbit,
    run,
    sample,
    tarball,
)
from tests.support.server import status

OWN_FILE = r"day is not a file that kinorb has fetched.*`sources: \{reference: .*delete it"


def own_orbit():
    """An orbit of the same size as the sample, with other content."""
    return sample("sp3").replace(b"KORB", b"MINE")


@pytest.mark.parametrize("earlier_release", [False, True])
def test_an_unreachable_file_that_is_not_needed_waits_for_refresh(
    server, content, wanted, folder, earlier_release
):
    address, server.script = f"{server.url}/{NAME}", [status(503)] * 3
    one = wanted(address, needed=False)
    assert fetched(one).unreachable
    if earlier_release:
        values = json.loads(kept_path(one.path, ".json").read_text())
        del values["unanswered"]
        kept_path(one.path, ".json").write_text(json.dumps(values))
    assert settled(one, NETWORK).unreachable
    assert (run(one, verify=True), len(server.requests)) == ([], 3)
    (gap,) = shortfall([one], NETWORK)
    assert (gap.refresh, gap.fails, "Run again" in gap.text) == (True, False, False)

    assert why_unsettled(replace(one, needed=True), NETWORK) == "its host did not answer"
    other_mirror = wanted(address, "http://localhost:1/x", needed=False)
    assert why_unsettled(other_mirror, NETWORK) == "its sources have changed"
    assert not fetched(download(folder.with_name("second"), address, needed=False)).lacking
    assert refresh_all([one], NETWORK, 1, lacking=True)
    assert one.path.read_bytes() == content


def test_each_cause_of_a_new_fetch_is_named(server, content, wanted, tmp_path):
    one = wanted(local := tmp_path / "own.sp3", f"{server.url}/{NAME}")
    assert why_unsettled(one, NETWORK) == "it has not been fetched"
    run(one)
    assert why_unsettled(one, NETWORK) == ""
    assert why_unsettled(wanted(f"{server.url}/other"), NETWORK) == "its sources have changed"
    for orbit in (sample("sp3"), own_orbit() + b"\n"):
        local.write_bytes(orbit)
        assert why_unsettled(one, NETWORK) == "its local source has changed"
        run(one)
    one.path.unlink()
    assert why_unsettled(one, NETWORK) == "its copy is gone or was changed"


@pytest.mark.parametrize("only_in_store", [False, True])
def test_fetching_anew_asks_the_server_and_never_loses_a_sound_copy(
    server, content, wanted, folder, only_in_store, capsys
):
    def run_anew(*script):
        server.script = list(script)
        if only_in_store:
            shutil.rmtree(folder)
        run(one, anew=True)

    before = fetched(one := wanted(f"{server.url}/{NAME}"))
    run_anew()
    run_anew(status(404))
    assert "not found in 127.0.0.1. The earlier copy is kept." in capsys.readouterr().out
    with pytest.raises(KinorbError, match=r"day: could not be fetched .*503.*copy is kept"):
        run_anew(*[status(503)] * 3)
    assert (settled(one, NETWORK), one.path.read_bytes()) == (before, content)
    server.put(NAME, new := packed_orbit(b"NEWS"))
    run_anew()
    assert (one.path.read_bytes(), len(server.requests)) == (new, 7)


def test_fetching_anew_without_a_copy_leaves_a_receipt(server, content, wanted):
    one, server.script = wanted(f"{server.url}/{NAME}"), [status(503)] * 3 + [status(404)]
    assert fetched(one, anew=True).unreachable
    assert fetched(one, anew=True).lacking == "not found in 127.0.0.1"
    assert not fetched(one, anew=True).lacking


@pytest.mark.parametrize("lacking", [False, True])
def test_refresh_fetches_a_file_without_a_receipt(server, content, wanted, lacking, capsys):
    files = [wanted(f"{server.url}/{name}", name=name) for name in (NAME, "other")]
    assert refresh_all(files, NETWORK, 1, lacking=lacking)
    assert [bool(settled(one, NETWORK).lacking) for one in files] == [False, True]
    assert "1 fetched, 1 missing\nRun snakemake" in capsys.readouterr().out


@pytest.mark.parametrize("before", ["fetched", "missing", "no receipt"])
@pytest.mark.parametrize("way", ["run", "anew", "refresh"])
def test_a_file_of_the_users_is_kept_and_named(server, content, wanted, tmp_path, before, way):
    one = wanted(f"{server.url}/{'other' if before == 'missing' else NAME}")
    if before != "no receipt":
        run(one)
    one.path.parent.mkdir(parents=True, exist_ok=True)
    one.path.write_bytes(own_orbit())  # in place, as cp does
    ask = {
        "run": lambda: run(one),
        "anew": lambda: run(one, anew=True),
        "refresh": lambda: refresh_all([one], NETWORK, 1),
    }[way]
    for _ in range(2):
        with pytest.raises(KinorbError, match=OWN_FILE):
            ask()
    assert (one.path.read_bytes(), settled(one, NETWORK)) == (own_orbit(), None)

    moved = one.path.rename(tmp_path / "own.sp3")
    run(one)
    assert one.path.read_bytes() == (b"" if before == "missing" else content)
    run(wanted(moved))
    assert one.path.read_bytes() == moved.read_bytes() == own_orbit()


def test_a_tarball_of_the_users_is_kept(server, wanted):
    server.put("day.tgz", tarball("GPS1B_2008-02-01_A_02.dat"))
    run(one := wanted(f"{server.url}/day.tgz", role="level1b"))
    one.path.write_bytes(own := tarball("GPS1B_2008-02-01_A_02.dat", "GNV1B_2008-02-01_A_02.dat"))
    with pytest.raises(KinorbError, match=r"`sources: \{level1b: "):
        run(one)
    assert one.path.read_bytes() == own


def test_a_copy_onto_a_hard_link_is_not_served_to_a_new_campaign(server, content, folder):
    first, second, third = (
        download(folder.with_name(name), f"{server.url}/{NAME}") for name in "abc"
    )
    run(first)
    run(second)
    first.path.write_bytes(own_orbit())
    run(third)
    assert third.path.read_bytes() == content
    with pytest.raises(KinorbError, match=r"hard link, the same content is now in .*/a/reference"):
        run(second)


def test_a_reader_keeps_a_replaced_file_and_unsettles_it(server, wanted):
    server.put("plain", sample("sp3"))
    run(one := wanted(f"{server.url}/plain"))
    one.path.write_bytes(own_orbit())
    os.utime(one.path, (0, 0))  # as cp -p leaves it
    assert settled(one, NETWORK)
    with pytest.raises(KinorbError, match="replaced or damaged"):
        read(one.path, roles.REFERENCE)
    with pytest.raises(KinorbError, match=OWN_FILE):
        run(one)
    assert one.path.read_bytes() == own_orbit()


@pytest.mark.parametrize("damage", ["cut after a line", "overwritten"])
def test_a_damaged_download_is_set_aside_and_fetched_again(server, wanted, damage, capsys):
    server.put("clocks", whole := sample("clock"))
    run(one := wanted(f"{server.url}/clocks", role="clocks"))
    cut = whole[: whole.rindex(b"\n", 0, -1) + 1]
    one.path.write_bytes(damaged := b"other words\n" if damage == "overwritten" else cut)
    run(one)
    (aside,) = kept_path(one.path).parent.glob("day.damaged-*")
    assert (one.path.read_bytes(), aside.read_bytes()) == (whole, damaged)
    assert f"set aside as {aside}" in capsys.readouterr().out


@pytest.mark.parametrize("receipt_written", [False, True])
def test_a_run_that_is_killed_while_it_places_a_file_gives_no_alarm(
    wanted, tmp_path, monkeypatch, receipt_written
):
    def die(receipt, path, write=Receipt.write):
        if receipt_written:
            write(receipt, path)
        raise RuntimeError("killed")

    (source := tmp_path / "own.sp3").write_bytes(sample("sp3"))
    run(one := wanted(source))
    source.write_bytes(own_orbit() + b"\n")
    with monkeypatch.context() as patch:
        patch.setattr(Receipt, "write", die)
        with pytest.raises(RuntimeError):
            run(one)
    source.write_bytes(newest := sample("sp3").replace(b"KORB", b"NEWS") + b"\n\n")
    run(one)
    assert one.path.read_bytes() == newest


def test_a_download_whose_receipt_is_gone_gives_no_alarm(server, content, wanted):
    run(one := wanted(f"{server.url}/{NAME}"))
    kept_path(one.path, ".json").unlink()
    assert (fetched(one).lacking, len(server.requests)) == ("", 1)
