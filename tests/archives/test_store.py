"""The shared store: links, local files, damage at rest, refreshing, and an earlier release's."""

import errno
import gzip
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import pytest

from kinorb import InputError, KinorbError
from kinorb.archives import receipts
from kinorb.archives.obtain import refresh_all
from kinorb.archives.reading import MissingFileError, read
from kinorb.archives.receipts import Receipt, kept_path
from kinorb.archives.settling import settled, why_unsettled
from kinorb.archives.shortfall import shortfall
from kinorb.formats.source import write_tar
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

GPS1B, KBR1B = "GPS1B_2008-02-01_A_02.dat", "KBR1B_2008-02-01_X_02.dat"


def present_and_missing(server, folder):
    return [download(folder, f"{server.url}/{name}", name=name) for name in (NAME, "lacking")]


def test_a_second_campaign_asks_for_nothing(server, content, folder):
    run(*(first := present_and_missing(server, folder)))
    second = present_and_missing(server, folder.with_name("second"))
    assert [settled(one, NETWORK) for one in second] == [None, None]
    run(*second)
    assert len(server.requests) == 2
    assert first[0].path.samefile(second[0].path)
    assert settled(second[1], NETWORK).lacking
    with pytest.raises(MissingFileError, match="lacking: not found in"):
        read(second[1].path, roles.REFERENCE)


def test_other_sources_never_pass_for_each_other(server, content, wanted, folder):
    server.put(f"other/{NAME}", packed_orbit(b"NEWS"))
    ours, others = wanted(f"{server.url}/{NAME}"), wanted(f"{server.url}/other/{NAME}")
    identities = [fetched(one).identity for one in (ours, others, ours)]
    assert identities[0] == identities[2] != identities[1]
    assert settled(others, NETWORK) is None
    assert len(server.requests) == 2
    run(download(folder.with_name("second"), f"{server.url}/{NAME}?version=2"))
    assert len(server.requests) == 3


def test_one_address_fills_many_days_with_one_request(server, content, wanted):
    days = [wanted(f"{server.url}/{NAME}", name=day) for day in "abcdef"]
    run(*days, connections=6)
    assert all(one.path.read_bytes() == content for one in days)
    assert len(server.requests) == 1


def test_two_processes_fetch_a_file_once(server, content, folder):
    program = f"""
import pathlib, sys
from tests.support.downloads import download, run
wanted = download(pathlib.Path(sys.argv[1]), "{server.url}/{NAME}")
print(flush=True)
sys.stdin.read()
run(wanted)"""
    server.always = lambda handler: (time.sleep(0.5), handler.serve_file())
    folders = [folder, folder.with_name("second")]
    options = {"stdin": PIPE, "stdout": PIPE, "cwd": Path(__file__).parents[2]}
    jobs = [subprocess.Popen([sys.executable, "-c", program, one], **options) for one in folders]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        job.stdin.close()
    assert [job.wait(60) for job in jobs] == [0, 0]
    assert [(one / "reference/day").read_bytes() for one in folders] == [content] * 2
    assert len(server.requests) == 1


@pytest.mark.parametrize("links", [True, False])
def test_a_deleted_folder_is_restored_without_the_network(
    server, content, wanted, folder, links, monkeypatch
):
    def unsupported(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    run(one := wanted(f"{server.url}/{NAME}"))
    shutil.rmtree(folder)
    run(one)
    assert (one.path.read_bytes(), len(server.requests)) == (content, 1)


def test_settled_hashes_only_a_file_that_is_newer_than_its_receipt(
    server, content, wanted, monkeypatch
):
    run(one := wanted(f"{server.url}/{NAME}"))
    hashed, real = [], receipts.file_sha256
    monkeypatch.setattr(receipts, "file_sha256", lambda path: hashed.append(path) or real(path))
    assert (bool(settled(one, NETWORK)), hashed) == (True, [])
    os.utime(one.path, (0, time.time() + 5))
    assert (bool(settled(one, NETWORK)), hashed) == (True, [one.path])


def test_a_local_file_is_watched_whatever_its_path(wanted, tmp_path, server, content):
    source = tmp_path / "{yyyy} 100% ü#?" / "a{b}?.sp3"
    one, with_mirror = wanted(source), wanted(source, f"{server.url}/{NAME}", name="other")
    run(one, with_mirror)
    assert settled(one, NETWORK).lacking == f"not found in {source.parent}"
    source.parent.mkdir()
    source.write_bytes(sample("sp3"))
    assert settled(one, NETWORK) is settled(with_mirror, NETWORK) is None
    first = fetched(one)
    assert (first.name, fetched(with_mirror).address) == (source.name, str(source))
    source.touch()
    assert settled(one, NETWORK) == first

    before = source.stat()  # as rsync leaves it: other content, of the same size and date
    source.with_name("new").write_bytes(sample("sp3").replace(b"KORB", b"NEWS"))
    os.utime(source.with_name("new").replace(source), ns=(0, before.st_mtime_ns))
    assert settled(one, NETWORK) is None
    assert fetched(one).identity != first.identity
    source.unlink()
    assert fetched(one).lacking
    assert b"NEWS" in kept_path(one.path, ".earlier").read_bytes()


def cut(path):
    os.truncate(path, 100)


def garble(path):
    """Overwrite a stretch of a file with zeros, without a trace in its size or date."""
    before, content = path.stat(), bytearray(path.read_bytes())
    content[100:400] = bytes(300)
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("damage", [cut, garble])
@pytest.mark.parametrize("remedy", ["read", "verify", "refresh", "refresh lacking", "delete"])
def test_a_download_damaged_at_rest_is_fetched_again(server, content, wanted, damage, remedy):
    run(one := wanted(f"{server.url}/{NAME}"))
    damage(one.path)
    assert (settled(one, NETWORK) is None) == (damage is cut)
    if remedy == "read":
        with pytest.raises(KinorbError, match=r"day: .* damaged on this disk.*Run again") as caught:
            read(one.path, roles.REFERENCE)
        assert not isinstance(caught.value, InputError)
        assert why_unsettled(one, NETWORK) == "its copy is gone or was changed"
    elif remedy == "delete":
        one.path.unlink()
    if remedy.startswith("refresh"):
        assert refresh_all([one], NETWORK, 1, lacking="lacking" in remedy)
    else:
        run(one, verify=remedy == "verify")
    assert (one.path.read_bytes(), len(server.requests)) == (content, 2)


def test_a_folder_that_cannot_be_written_is_named(server, content, wanted, folder):
    folder.parent.mkdir()
    (folder.parent / ".store").touch()  # unlike permissions, this stops root as well
    with pytest.raises(KinorbError, match=r"\.store.*: cannot be written"):
        run(wanted(f"{server.url}/{NAME}"))


def test_refresh_replaces_only_changed_content_and_only_in_its_campaign(
    server, content, wanted, folder
):
    one = wanted(f"{server.url}/{NAME}")
    other = download(folder.with_name("second"), f"{server.url}/{NAME}")
    before = fetched(one)
    run(other)
    server.put(NAME, gzip.compress(sample("sp3")))  # packed anew, but the same
    assert refresh_all([one], NETWORK, 2)
    server.script = [status(404)]
    assert refresh_all([one], NETWORK, 2)
    server.script = [status(503)] * 3
    assert not refresh_all([one], NETWORK, 2)
    assert settled(one, NETWORK) == before
    assert one.path.samefile(other.path)
    server.put(NAME, new := packed_orbit(b"NEWS"))
    assert refresh_all([one], NETWORK, 2)
    assert (one.path.read_bytes(), other.path.read_bytes()) == (new, content)
    assert settled(one, NETWORK).identity != settled(other, NETWORK).identity


def test_refresh_can_ask_for_the_missing_files_alone(server, content, folder):
    run(*(files := present_and_missing(server, folder)))
    server.put("lacking", content)
    assert refresh_all(files, NETWORK, 1, lacking=True)
    assert (files[1].path.read_bytes(), len(server.requests)) == (content, 3)


def write_as_first_release(wanted, kept, served=b"", plain=b"", **values):
    """Write the copy in .kept/, its link and its receipt, as version 0.1 did."""
    hashes = {"sha256": served, "kept_sha256": kept, "content_sha256": plain}
    receipt = {
        "name": wanted.candidates[0].name,
        "time_utc": "2026-01-01T00:00:00Z",
        "address": wanted.candidates[0].address if served else "",
        "bytes": len(served),
        "lacking": "",
        **{key: hashlib.sha256(one).hexdigest() if one else "" for key, one in hashes.items()},
    }
    kept_path(wanted.path).parent.mkdir(parents=True, exist_ok=True)
    kept_path(wanted.path).write_bytes(kept)
    kept_path(wanted.path, ".json").write_text(json.dumps(receipt | values))
    os.link(kept_path(wanted.path), wanted.path)


@pytest.mark.parametrize("campaign", ["campaign", "second"])
@pytest.mark.parametrize("deleted", [False, True])
def test_the_earlier_releases_files_are_adopted(server, content, folder, campaign, deleted):
    present, missing = present_and_missing(server, folder)
    write_as_first_release(present, content, content, sample("sp3"))
    write_as_first_release(missing, b"", lacking=f"not found in {server.url[7:]}")
    assert settled(present, NETWORK).identity == hashlib.sha256(sample("sp3")).hexdigest()
    assert settled(missing, NETWORK).identity == "lacking"
    if deleted:
        present.path.unlink()
        missing.path.unlink()
    run(*(new := present_and_missing(server, folder.with_name(campaign))))
    assert [settled(one, NETWORK).time_utc for one in new] == ["2026-01-01T00:00:00Z"] * 2
    assert (new[0].path.read_bytes(), server.requests) == (content, [])


def test_an_earlier_file_outlives_a_move_to_https_and_a_trial_of_other_sources(
    server, content, wanted
):
    write_as_first_release(one := wanted(f"{server.url}/gone"), content, content, sample("sp3"))
    assert settled(wanted(f"{server.url}/gone".replace("http:", "https:")), NETWORK)
    assert fetched(wanted(f"{server.url}/elsewhere")).lacking
    run(one)
    assert (one.path.read_bytes(), server.asked("gone")) == (content, [])


@pytest.mark.parametrize("why", ["every mirror is passed over, or needs a login", "not found in a"])
def test_an_earlier_mark_does_not_speak_for_a_host_that_was_not_asked(server, content, wanted, why):
    write_as_first_release(one := wanted(f"{server.url}/{NAME}"), b"", lacking=why)
    assert not fetched(one).lacking


def test_an_earlier_tarball_serves_without_kbr1b_until_it_is_refreshed(server, wanted):
    server.put("day.tgz", served := tarball(GPS1B, KBR1B))
    one = wanted(f"{server.url}/day.tgz", role="level1b")
    write_as_first_release(one, write_tar([(GPS1B, sample("GPS1B"))]), served, sample("GPS1B"))
    assert (run(one), server.requests) == ([], [])
    assert len(read(one.path, roles.OBSERVATIONS)) == 1
    with pytest.raises(MissingFileError, match=r"without its KBR1B.*refresh --lacking"):
        read(one.path, roles.TWIN_RANGES)
    (gap,) = shortfall([one], NETWORK)
    assert ("without KBR1B" in gap.text, gap.refresh, gap.fails) == (True, True, False)
    assert shortfall([one], NETWORK, twin_ranges=False) == []

    for _ in range(2):
        assert refresh_all([one], NETWORK, 1, lacking=True)
    assert KBR1B.encode() in one.path.read_bytes()
    assert (shortfall([one], NETWORK), len(server.requests)) == ([], 1)
    assert not Receipt.of(one.path).dropped_twin_ranges
