"""One file from servers on loopback: faults, checksums, the login and FTP."""

import base64
import gzip
import hashlib
import tarfile
import time
from dataclasses import replace

import pytest

from kinorb.archives import fetch, network
from kinorb.archives.reading import read
from kinorb.archives.receipts import kept_path
from kinorb.archives.settling import settled
from kinorb.archives.sources import Candidate, short_hash
from kinorb.formats.source import write_tar
from kinorb.pipeline import roles
from tests.support.downloads import NAME, NETWORK, fetched, run, sample, tarball
from tests.support.server import Archive, FtpArchive, silence, status

SECRET = "s3cret-wörd"
IMPATIENT = replace(NETWORK, timeout_s=0.5, retries=1)


def stall(handler):
    handler.serve_file(share=0)
    silence(handler)


def test_a_file_comes_with_its_address_hash_and_time(server, content, wanted):
    one = wanted(f"{server.url}/other-name", f"{server.url}/{NAME}")
    receipt = fetched(one)
    assert one.path.read_bytes() == content
    assert receipt.address == f"{server.url}/{NAME}"
    assert receipt.sha256 == hashlib.sha256(content).hexdigest()
    assert receipt.identity == hashlib.sha256(sample("sp3")).hexdigest()
    assert receipt.time_utc.endswith("Z")
    assert read(one.path, roles.REFERENCE)[0].origins[0].file == NAME


def test_a_gravity_field_is_kept_and_a_file_of_another_kind_is_not(server, content, wanted):
    field = (
        b"A title\nearth_gravity_constant 3.986e14\nradius 6378136.3\nmax_degree 0\n"
        b"end_of_head\ngfc 0 0 1.0 0.0\n"
    )
    server.put("field", field)
    assert "ICGEM" in fetched(wanted(f"{server.url}/{NAME}", role="gravity")).lacking
    one = wanted(f"{server.url}/field", role="gravity")
    assert not fetched(one).lacking
    assert one.path.read_bytes() == field


FAULTS = {
    "429": (status(429), "too many requests; lower download.connections"),
    "503": (status(503), "HTTP 503"),
    "a page": (status(200, b"<html><body>Maintenance</body></html>"), "in a browser"),
    "another kind": (status(200, b"plain words\n"), "expected an SP3 orbit"),
    "a cut without a length": (
        lambda h: h.serve_file(0.5, Content_Length=None, ETag=None),
        "cut short",
    ),
    "a cut that cannot be resumed": (lambda h: h.serve_file(0.1, ETag=None), "broke off"),
    "a stall": (stall, "no answer in time"),
    "silence": (silence, "no answer in time"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried_and_a_lasting_one_is_named(server, content, wanted, fault):
    behaviour, cause = FAULTS[fault]
    server.put(f"other/{NAME}", content)
    one, server.script = wanted(f"{server.url}/{NAME}"), [behaviour]
    assert run(one, network=IMPATIENT) == []
    assert one.path.read_bytes() == content
    other, server.always = wanted(f"{server.url}/other/{NAME}", name="other"), behaviour
    (warning,) = run(other, network=IMPATIENT)
    assert warning.startswith("127.0.0.1: ")
    assert cause in warning
    assert settled(other, IMPATIENT) is None
    assert len(server.asked("other")) <= 3


def test_waits_double_and_heed_retry_after(server, content, wanted, monkeypatch):
    waits = []
    monkeypatch.setattr(fetch.time, "sleep", waits.append)
    server.script = [status(503), status(503), status(429, Retry_After=7)]
    run(wanted(f"{server.url}/{NAME}"), network=replace(NETWORK, retries=3, backoff_s=1))
    assert waits == [1, 2, 7]


def test_an_attempt_that_added_bytes_is_no_failed_attempt(server, content, wanted):
    one, server.script = wanted(f"{server.url}/{NAME}"), [lambda h: h.serve_file(0.2)] * 6
    assert run(one, network=replace(NETWORK, retries=0)) == []
    assert (one.path.read_bytes(), len(server.requests)) == (content, 7)


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_unless_the_file_has_changed(server, content, wanted, changed):
    one, server.script = wanted(f"{server.url}/{NAME}"), [lambda h: h.serve_file(0.5), status(503)]
    assert fetched(one, network=replace(NETWORK, retries=0)).unreachable
    half = round(len(content) / 2)
    if changed:
        server.put(NAME, content := gzip.compress(sample("sp3")))
    run(one)
    assert one.path.read_bytes() == content
    assert (len(server.requests), server.requests[-1][1]["Range"]) == (3, f"bytes={half}-")


def test_404_and_a_not_found_page_mean_that_the_archives_lack_it(server, wanted):
    server.script = [status(200, b"<html><i>File or directory not found!</i></html>")]
    receipt = fetched(wanted(f"{server.url}/a", f"{server.url}/b"))
    assert (receipt.lacking, receipt.unreachable) == ("not found in 127.0.0.1", False)
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (status(403), "HTTP 403"),
        (status(200, b"<html><title>Earthdata Login</title></html>"), "a login page came"),
        (status(302, Location="http://[bad"), "connection lost"),
    ],
)
def test_a_refusal_is_never_taken_for_a_lack(server, wanted, answer, cause):
    server.always = lambda h: (answer if "refused" in h.path else status(404))(h)
    receipt = fetched(wanted(f"{server.url}/refused", f"{server.url}/lacking"))
    assert receipt.unreachable
    assert cause in receipt.lacking


def test_a_published_checksum_is_checked(server, content, wanted):
    right, wrong = hashlib.sha512(content).hexdigest(), "0" * 128
    lists = {"none": "", "right": f"{wrong}  x\n{right}  {NAME}\n", "wrong": f"{wrong} {NAME}"}
    found = {}
    for name, text in lists.items():
        server.put(f"{name}/{NAME}", content)
        if text:
            server.put(f"{name}/SHA512SUMS", text.encode())
        one = wanted(f"{server.url}/{name}/{NAME}", name=name, checksums="SHA512SUMS")
        found[name] = fetched(one).lacking
    assert found["none"] == found["right"] == ""
    assert "does not match its checksum" in found["wrong"]


def test_a_pinned_file_must_have_its_hash_whether_it_is_fetched_or_stored(server, content, wanted):
    address, right = f"{server.url}/{NAME}", hashlib.sha256(content).hexdigest()
    assert not fetched(wanted(address)).lacking
    assert settled(wanted(address, sha256=right), NETWORK)
    wrong = wanted(address, sha256="0" * 64)
    assert settled(wrong, NETWORK) is None
    assert f"its SHA-256 is {right}, not the pinned 000" in fetched(wrong).lacking
    assert not fetched(wanted(address, sha256=right)).lacking


def test_a_damaged_copy_gives_way_to_the_next_mirror_or_else_is_missing(server, content, wanted):
    server.put(f"cut/{NAME}", content[: len(content) // 2])
    server.put(f"empty/{NAME}", b"")
    cut, empty = f"{server.url}/cut/{NAME}", f"{server.url}/empty/{NAME}"
    assert not fetched(wanted(cut, empty, f"{server.url}/{NAME}")).lacking
    local = server.folder / "cut" / NAME
    for address, cause in {cut: "cut short", empty: "empty", local: "cut short"}.items():
        receipt = fetched(wanted(address))
        assert receipt.lacking.startswith("no sound copy")
        assert cause in receipt.lacking
        assert settled(wanted(address), NETWORK)


def members(path):
    with tarfile.open(path) as kept:
        return kept.getnames()


def test_only_the_members_that_are_read_are_kept_by_base_name(server, wanted):
    kept = ["GPS1B_2008-02-01_A_02.dat", "KBR1B_2008-02-01_X_02.dat"]
    others = ["GPS1B_2008-02-01_A_02.rpt", "ACC1B_2008-02-01_A_02.dat"]
    server.put("day.tgz", tarball(f"../day/{kept[0]}", kept[1], *others))
    run(one := wanted(f"{server.url}/day.tgz", role="level1b"))
    assert members(one.path) == kept


def test_large_text_members_are_kept_compressed_and_rinex_twins_not_at_all(server, wanted):
    large = sample("GNV1B_text") + (b" " * 99 + b"\n") * 20_000
    names = ["GPS1B_2020-01-01_C_04.txt", "GPS1B_2020-01-01_C_04.rnx", "GNV1B_2020-01-01_C_04.txt"]
    served = write_tar(zip(names, [sample("GPS1B_text"), sample("rinex2"), large], strict=True))
    server.put("day.tar", served)
    run(one := wanted(f"{server.url}/day.tar", role="level1b"))
    assert members(one.path) == [f"{names[2]}.gz", names[0]]
    assert one.path.stat().st_size < len(large) / 10
    (reference,) = read(one.path, roles.REFERENCE)
    assert reference.origins[0].sha256 == hashlib.sha256(served).hexdigest()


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


def test_credentials_go_to_the_login_host_alone(server, content, wanted, earthdata, capsys):
    access, netrc = earthdata
    # The same machine name covers the file's server here, so requests itself would send it there.
    netrc.write_text(f"machine 127.0.0.1 login me password {SECRET}\ndefault login a password b\n")
    receipt = fetched(one := wanted(f"{server.url}/{NAME}", login=True), network=access)
    assert one.path.read_bytes() == content
    assert [("Authorization" in headers) for _, headers in server.requests] == [False] * 3
    shown = f"{receipt}{capsys.readouterr()}"
    assert SECRET not in shown
    assert "one-time-code" not in shown


@pytest.mark.parametrize(
    "entry", ["", "machine 127.0.0.1 login me password wrong-s3cret", "machine 127.0.0.1 s3cret"]
)
def test_a_missing_wrong_or_garbled_login_says_what_to_do(server, wanted, earthdata, entry):
    access, netrc = earthdata
    netrc.write_text(entry)
    receipt = fetched(wanted(f"{server.url}/{NAME}", login=True), network=access)
    assert receipt.unreachable
    assert "put 'machine urs.earthdata.nasa.gov login NAME" in receipt.lacking
    assert "s3cret" not in str(receipt)


@pytest.mark.parametrize("declared", [True, False])
def test_a_new_login_reopens_a_missing_file(server, content, wanted, earthdata, declared, tmp_path):
    access, netrc = earthdata
    with Archive(tmp_path / "empty") as mirror:
        one = wanted(Candidate(f"{server.url}/{NAME}", login=declared), f"{mirror.url}/{NAME}")
        run(one, network=access)
        assert settled(one, access).lacking
        assert len(server.requests) == (0 if declared else 1)
        netrc.write_text(f"machine 127.0.0.1 login me password {SECRET}")
        assert settled(one, access) is None
        assert not fetched(one, network=access).lacking


def test_a_refused_login_is_warned_of_and_sent_once(server, content, wanted, earthdata):
    access, netrc = earthdata
    netrc.write_text("machine 127.0.0.1 login me password wrong")
    server.put("a", content)
    with Archive(server.folder) as mirror:
        closed = Candidate(f"{server.url}/{NAME}", login=True)
        files = [wanted(closed, f"{mirror.url}/{n}", name=n, needed=n != "b") for n in "ab"]
        (warning,) = run(*files, network=access)
    assert "the login was refused" in warning
    assert (files[0].path.read_bytes(), len(server.requests)) == (content, 1)


@pytest.fixture
def ftp(server, content):
    with FtpArchive(server.folder) as archive:
        yield archive


def test_ftp_serves_and_lacks(ftp, content, wanted):
    run(one := wanted(f"{ftp.url}/lacking", f"{ftp.url}/{NAME}"))
    assert one.path.read_bytes() == content
    assert fetched(wanted(f"{ftp.url}/lacking")).lacking == "not found in 127.0.0.1"


@pytest.mark.parametrize("refusal", ["USER 550", "TYPE 550", "PASV 550", "PASS 530", "RETR 450"])
def test_in_ftp_only_the_550_of_retr_means_absent(ftp, wanted, refusal):
    command, code = refusal.split()
    ftp.replies[command] = f"{code} no"
    receipt = fetched(wanted(f"{ftp.url}/{NAME}"))
    assert receipt.unreachable
    assert f"FTP {code} on {command}" in receipt.lacking


@pytest.mark.parametrize("replies", [{}, {"REST": "550 no"}, {"SIZE": "550 no"}])
def test_ftp_resumes_where_the_server_can(ftp, server, content, wanted, replies):
    one, ftp.replies = wanted(f"{ftp.url}/{NAME}"), replies
    part = kept_path(one.path).with_name(f"{short_hash(one.candidates[0].address)}.part")
    part.parent.mkdir(parents=True)
    part.write_bytes(content[:100])
    modified = time.gmtime((server.folder / NAME).stat().st_mtime)
    part.with_suffix(".version").write_text(time.strftime("213 %Y%m%d%H%M%S", modified))
    run(one)
    assert one.path.read_bytes() == content
    assert ("REST 100" in ftp.commands) == ("SIZE" not in replies)


def test_ftp_replies_get_the_whole_time_out_and_no_more(ftp, content, wanted, monkeypatch):
    monkeypatch.setattr(network, "_CONNECT_TIMEOUT_S", 0.1)
    for step in ("handle", "ftp_TYPE"):  # the greeting, and a later reply
        prompt = getattr(ftp.handler, step)
        setattr(ftp.handler, step, lambda *given, then=prompt: (time.sleep(0.3), then(*given)))
    assert not fetched(wanted(f"{ftp.url}/{NAME}"), network=replace(NETWORK, retries=0)).lacking
    ftp.replies["USER"] = None
    assert "no answer in time" in fetched(wanted(f"{ftp.url}/x"), network=IMPATIENT).lacking
