"""Downloads against servers on loopback."""

import base64
import gzip
import hashlib
import io
import socket
import tarfile
import threading
from dataclasses import replace

import ncompress
import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer

from kinorb import KinorbError, KinorbWarning
from kinorb.archives import download as downloading
from kinorb.archives.check import check_sources
from kinorb.archives.download import download, fetch, refresh_all
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import Candidate, Download
from kinorb.archives.transfer import Network
from tests.support.samples import samples
from tests.support.scene import orbit_text
from tests.support.server import Archive

NETWORK = Network("http://127.0.0.1:1/unused-login", timeout_s=5, retries=2, backoff_s=0.01)
NAME, SECRET = "igs14645.sp3.Z", "s3cret-wörd"


@pytest.fixture
def content(server):
    packed = ncompress.compress(orbit_text().encode())
    server.put(NAME, packed)
    return packed


@pytest.fixture
def wanted(tmp_path):
    def make(*addresses, role="orbits", **options):
        return Download(
            role, tmp_path / "store" / "day", tuple(Candidate(one, **options) for one in addresses)
        )

    return make


@pytest.fixture
def dead():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def status(code, body=b"", **headers):
    return lambda handler: handler.reply(code, body, **headers)


def stall(handler):
    handler.serve_file(share=0.5)
    handler.server.closing.wait(10)


def run_job(one, network=NETWORK):
    download(one, network)


def test_a_file_comes_with_its_address_hash_and_time(server, content, wanted):
    got, receipt = fetch(wanted(f"{server.url}/other-name", f"{server.url}/{NAME}"), NETWORK)
    assert got == content
    assert (receipt.address, receipt.sha256) == (
        f"{server.url}/{NAME}",
        hashlib.sha256(content).hexdigest(),
    )
    assert receipt.time_utc.endswith("Z")


FAULTS = {
    "429": (status(429), "too many requests; lower download.connections"),
    "503": (status(503), "HTTP 503"),
    "a page": (
        status(200, b"<html><body>Maintenance</body></html>"),
        "open the address in a browser",
    ),
    "another kind": (status(200, b"plain words\n"), "expected an SP3 orbit"),
    "a cut without a length": (
        lambda h: h.serve_file(0.5, Content_Length=None, ETag=None),
        "cut short",
    ),
    "a cut": (lambda h: h.serve_file(0.1), "broke off"),
    "a stall": (stall, "no answer in time"),
    "silence": (lambda h: h.server.closing.wait(10), "no answer in time"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried_and_a_lasting_one_fails_with_advice(
    server, content, wanted, fault
):
    behaviour, cause = FAULTS[fault]
    one, network = wanted(f"{server.url}/{NAME}"), replace(NETWORK, timeout_s=1, retries=1)
    server.script = [behaviour]
    assert fetch(one, network)[0] == content
    server.always = behaviour
    with pytest.raises(KinorbError, match=f"(?s){NAME}: .*{cause}.*Run again"):
        fetch(one, network)
    assert not one.path.exists()


def test_waits_double_and_heed_retry_after(server, content, wanted, monkeypatch):
    waits = []
    monkeypatch.setattr(downloading.time, "sleep", waits.append)
    server.script = [status(503), status(503), status(429, Retry_After=7)]
    fetch(wanted(f"{server.url}/{NAME}"), replace(NETWORK, retries=3, backoff_s=1))
    assert waits == [1, 2, 7]


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_unless_the_file_has_changed(server, content, wanted, changed):
    one, server.script = wanted(f"{server.url}/{NAME}"), [lambda handler: handler.serve_file(0.5)]
    with pytest.raises(KinorbError):
        fetch(one, replace(NETWORK, retries=0))
    if changed:
        server.put(NAME, content := gzip.compress(orbit_text().encode()))
    assert fetch(one, NETWORK)[0] == content
    assert changed or server.requests[-1][1]["Range"] == f"bytes={round(len(content) / 2)}-"
    assert len(server.requests) == 2


def test_404_and_a_not_found_page_mean_that_the_archives_lack_it(server, wanted):
    server.script = [status(200, b"<html><i>File or directory not found!</i></html>")]
    got, receipt = fetch(wanted(f"{server.url}/a", f"{server.url}/b"), NETWORK)
    assert (got, receipt.lacking, len(server.requests)) == (
        b"",
        f"not found in {server.url[7:]}",
        2,
    )


def test_a_dead_mirror_is_passed_over_but_never_taken_for_a_lack(server, content, wanted, dead):
    assert fetch(wanted(f"{dead}/{NAME}", f"{server.url}/{NAME}"), NETWORK)[0] == content
    with pytest.raises(KinorbError, match=r"(?s)connection refused.*hosts: \{ITS.NAME: null\}"):
        fetch(wanted(f"{dead}/{NAME}", f"{server.url}/lacking"), NETWORK)


def test_a_published_checksum_is_checked(server, content, wanted):
    one = wanted(f"{server.url}/{NAME}", checksums="SHA512SUMS")
    assert fetch(one, NETWORK)[0] == content  # there is no list
    server.put(
        "SHA512SUMS",
        f"{'0' * 128}  other\n{hashlib.sha512(content).hexdigest()}  {NAME}\n".encode(),
    )
    assert fetch(one, NETWORK)[0] == content
    server.put("SHA512SUMS", f"{'0' * 128}  {NAME}\n".encode())
    with pytest.raises(KinorbError, match="does not match its checksum"):
        fetch(one, NETWORK)


@pytest.fixture
def earthdata(server, content, tmp_path, monkeypatch):
    """The file's server sends to the login host, which sends back with a code for a cookie."""
    expected = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()

    def archive(handler):
        if handler.path == "/proxyauth?code=one-time-code":
            handler.reply(302, Location=f"/{NAME}", Set_Cookie="ProxyAuth=yes; Path=/")
        elif handler.headers["Cookie"] == "ProxyAuth=yes":
            handler.serve_file()
        else:
            handler.reply(302, Location=f"{login.url}/oauth/authorize?client_id=x")

    def authorize(handler):
        if handler.headers["Authorization"] == expected:
            handler.reply(302, Location=f"{server.url}/proxyauth?code=one-time-code")
        else:
            handler.reply(401, b"<html>Earthdata Login</html>")

    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with Archive(tmp_path / "login") as login:
        server.always, login.always = archive, authorize
        yield replace(NETWORK, login_url=login.url), tmp_path / "netrc"


def test_the_earthdata_chain_sends_credentials_to_the_login_host_alone(
    server, content, wanted, earthdata, capsys
):
    network, netrc = earthdata
    # The same machine name covers the file's server here, so requests itself would send it there.
    netrc.write_text(f"machine 127.0.0.1 login me password {SECRET}\ndefault login a password b\n")
    got, receipt = fetch(wanted(f"{server.url}/{NAME}", login=True), network)
    assert got == content
    assert [("Authorization" in headers) for _, headers in server.requests] == [False] * 3
    assert not any(
        secret in f"{receipt}{capsys.readouterr()}" for secret in (SECRET, "one-time-code")
    )


@pytest.mark.parametrize(
    "entry", ["", "machine 127.0.0.1 login me password wrong-s3cret", "machine 127.0.0.1 s3cret"]
)
def test_a_missing_wrong_or_garbled_login_says_what_to_do(server, wanted, earthdata, entry):
    network, netrc = earthdata
    netrc.write_text(entry)
    with pytest.raises(
        KinorbError, match=r"put 'machine urs\.earthdata\.nasa\.gov login NAME"
    ) as caught:
        fetch(wanted(f"{server.url}/{NAME}", login=True), network)
    assert "s3cret" not in str(caught.value)


def test_without_a_login_the_open_mirror_serves_and_the_closed_one_is_not_asked(
    server, content, wanted
):
    one = wanted(f"{server.url}/{NAME}")
    one = replace(one, candidates=(Candidate(f"{server.url}/closed", login=True), *one.candidates))
    assert fetch(one, NETWORK)[0] == content
    assert [path for path, _ in server.requests] == [f"/{NAME}"]


def test_a_login_page_with_status_200(server, wanted):
    server.always = status(200, b"<!DOCTYPE html><html><title>Earthdata Login</title></html>")
    with pytest.raises(KinorbError, match=r"a login page came in place of the file.*\.netrc"):
        fetch(wanted(f"{server.url}/{NAME}"), NETWORK)


def test_ftp(server, content, wanted):
    handler = type("Handler", (FTPHandler,), {"authorizer": DummyAuthorizer()})
    handler.authorizer.add_anonymous(str(server.folder))
    ftp, done = FTPServer(("127.0.0.1", 0), handler), threading.Event()

    def serve():
        while not done.is_set():
            ftp.serve_forever(0.01, blocking=False, handle_exit=False)
        ftp.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        base = f"ftp://127.0.0.1:{ftp.address[1]}"
        assert fetch(wanted(f"{base}/lacking", f"{base}/{NAME}"), NETWORK)[0] == content
        assert fetch(wanted(f"{base}/lacking"), NETWORK)[1].lacking
    finally:
        done.set()
        thread.join()


def test_only_the_wanted_members_of_a_tarball_are_kept_by_base_name(server, wanted):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tarball:
        for name in (
            "../day/GPS1B_2008-02-01_A_02.dat",
            "GPS1B_2008-02-01_A_02.rpt",
            "KBR1B_2008-02-01_X_02.dat",
        ):
            member = tarfile.TarInfo(name)
            member.size = len(samples()["GPS1B"][1])
            tarball.addfile(member, io.BytesIO(samples()["GPS1B"][1]))
    server.put("day.tar.gz", buffer.getvalue())
    kept, _ = fetch(wanted(f"{server.url}/day.tar.gz", role="level1b"), NETWORK)
    with tarfile.open(fileobj=io.BytesIO(kept)) as tarball:
        assert tarball.getnames() == ["GPS1B_2008-02-01_A_02.dat"]


def test_a_deleted_output_is_restored_without_the_network(server, content, wanted):
    one = wanted(f"{server.url}/{NAME}")
    run_job(one)
    one.path.unlink()  # as Snakemake does before a forced job
    server.always = status(503)
    run_job(one)
    assert (one.path.read_bytes(), len(server.requests)) == (content, 1)


def test_refresh_replaces_only_changed_content_and_loses_nothing(server, content, wanted):
    one = wanted(f"{server.url}/{NAME}")
    run_job(one)
    before = one.path.stat()
    server.put(NAME, gzip.compress(orbit_text().encode()))  # packed anew, but the same
    assert refresh_all([one], NETWORK, 2)
    server.script = [status(404)]
    assert refresh_all([one], NETWORK, 2)
    server.script = [status(503)] * 3
    assert not refresh_all([one], NETWORK, 2)
    assert (one.path.stat().st_ino, one.path.stat().st_mtime_ns) == (
        before.st_ino,
        before.st_mtime_ns,
    )
    server.put(NAME, new := orbit_text().replace("KORB", "NEWS").encode())
    assert refresh_all([one], NETWORK, 2)
    assert (one.path.read_bytes(), Receipt.of(one.path).sha256) == (
        new,
        hashlib.sha256(new).hexdigest(),
    )


def test_check_sources_tells_what_answers_and_what_to_do(server, content, wanted, dead, capsys):
    orbits, clocks = (
        wanted(f"{dead}/{NAME}", f"{server.url}/{NAME}"),
        wanted(f"{server.url}/clk", role="clocks"),
    )
    assert check_sources([orbits], NETWORK)
    assert not check_sources([orbits, clocks], NETWORK)
    output = capsys.readouterr().out
    for line in (
        f"{dead}: connection refused",
        f"{server.url}: answers",
        "LACKING clocks",
        "series: code-final",
    ):
        assert line in output


def test_a_damaged_copy_gives_way_to_the_next_mirror_or_else_is_lacking(server, content, wanted):
    server.put(f"cut/{NAME}", content[: len(content) // 2])
    server.put(f"empty/{NAME}", b"")
    damaged = [f"{server.url}/cut/{NAME}", f"{server.url}/empty/{NAME}"]
    assert fetch(wanted(*damaged, f"{server.url}/{NAME}"), NETWORK)[0] == content
    for address, cause in zip(
        [*damaged, str(server.folder / "cut" / NAME)],
        ["cut short", "empty", "cut short"],
        strict=True,
    ):
        got, receipt = fetch(wanted(address), NETWORK)
        assert (got, receipt.lacking[:13]) == (b"", "no sound copy")
        assert cause in receipt.lacking


def test_a_refusal_is_never_taken_for_a_lack(server, wanted):
    server.script = [status(403)]
    with pytest.raises(KinorbError, match="HTTP 403"):
        fetch(wanted(f"{server.url}/refused", f"{server.url}/lacking"), NETWORK)


def test_a_host_that_is_passed_over_is_not_asked_and_its_files_stay(server, content, wanted):
    one = wanted(f"{server.url}/{NAME}", host="archive.example")
    network = replace(NETWORK, passed_over=["archive.example"])
    assert "passed over" in fetch(one, network)[1].lacking
    assert not server.requests
    run_job(one)
    run_job(one, network)
    assert one.path.read_bytes() == content


def test_a_refused_login_is_warned_of_and_not_sent_for_every_file(
    server, content, wanted, earthdata
):
    network, netrc = earthdata
    netrc.write_text("machine 127.0.0.1 login me password wrong")
    with Archive(server.folder) as mirror:
        one = wanted(f"{mirror.url}/{NAME}")
        one = replace(
            one, candidates=(Candidate(f"{server.url}/{NAME}", login=True), *one.candidates)
        )
        with pytest.warns(KinorbWarning, match="the login was refused"):
            assert [fetch(one, network)[0] for _ in range(3)] == [content] * 3
    assert len(server.requests) == 1


def test_refresh_can_ask_for_the_lacking_files_alone(server, content, wanted):
    present, lacking = wanted(f"{server.url}/{NAME}"), wanted(f"{server.url}/late")
    lacking = replace(lacking, path=lacking.path.with_name("late"))
    for one in (present, lacking):
        run_job(one)
    server.put("late", content)
    assert refresh_all([present, lacking], NETWORK, 1, lacking=True)
    assert (lacking.path.read_bytes(), len(server.requests)) == (content, 3)
