"""Every proxy here is a server of the test's own, and every archive behind it a closed port."""

import os
from dataclasses import replace
from importlib.util import find_spec

import pytest

from kinorb.archives.check import check_sources
from kinorb.archives.receipts import Receipt
from kinorb.archives.shortfall import shortfall
from tests.support.downloads import NAME, NETWORK, fetched, run
from tests.support.server import FtpArchive, for_paths, silence, status

HOME = b"<html><title>Data centre</title><a href=/u>Login</a> <a href=/e>Earthdata</a></html>"
FORM = b'<html><form><input type="password"></form></html>'


@pytest.fixture(autouse=True)
def setenv(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return monkeypatch.setenv


@pytest.mark.parametrize("variable", ["ftp_proxy", "FTP_PROXY", "all_proxy"])
def test_ftp_goes_through_its_proxy_and_resumes(server, content, wanted, dead, setenv, variable):
    setenv(variable, server.url.replace("//", "//me:secret@"))
    folder = dead.replace("http", "ftp")
    server.script = [lambda handler: handler.serve_file(0.5)]
    file = wanted(f"{folder}/other", f"{folder}/{NAME}")
    server.script.insert(0, status(404))
    assert not fetched(file).lacking
    assert file.path.read_bytes() == content
    assert server.asked(NAME) == [f"{folder}/{NAME}"] * 2
    assert {"Range", "Proxy-Authorization"} <= server.requests[-1][1].keys()


@pytest.mark.parametrize(
    "variables",
    [
        {"ftp_proxy": "{dead}", "http_proxy": "{dead}", "no_proxy": "a.example,127.0.0.1"},
        {"all_proxy": "{dead}", "NO_PROXY": "127.0.0.0/8"},
        {"all_proxy": "{dead}", "no_proxy": "*"},
    ],
)
def test_no_proxy_exempts_a_host(server, content, wanted, dead, setenv, variables):
    for name, value in variables.items():
        setenv(name, value.format(dead=dead))
    with FtpArchive(server.folder) as ftp:
        for archive, name in ((ftp, "a"), (server, "b")):
            assert not fetched(wanted(f"{archive.url}/{NAME}", name=name)).lacking


@pytest.mark.parametrize(
    ("scheme", "variable", "proxy", "cause"),
    [
        ("http", "http_proxy", "http", "fails (connection refused)"),
        ("https", "HTTPS_PROXY", "http", "fails (connection refused)"),
        ("ftp", "ftp_proxy", "http", "fails (connection refused)"),
        ("https", "all_proxy", "socks5h", "fails" if find_spec("socks") else "is a SOCKS proxy"),
        ("http", "http_proxy", "htp", "is given as htp://"),
    ],
)
def test_a_proxy_that_fails_is_named_once_and_without_its_login(
    server, wanted, dead, setenv, capsys, scheme, variable, proxy, cause
):
    setenv(variable, dead.replace("http://", f"{proxy}://me:secret@"))
    address = f"{server.url.replace('http', scheme)}/{NAME}"
    files = [wanted(address + host, name=host, host=host) for host in ("one", "two")]
    (warning,) = run(*files)
    assert warning.startswith(f"the proxy {dead.removeprefix('http://')} ({variable}) {cause}")
    assert all(Receipt.of(file.path).unreachable for file in files)
    assert not check_sources(files, NETWORK)
    said = capsys.readouterr().out
    assert "correct the proxy" in said
    assert "secret" not in said + warning


@pytest.mark.parametrize(
    ("scheme", "answer", "cause"),
    [
        ("http", status(407), "(all_proxy) wants a login"),
        ("https", status(407), "(all_proxy) wants a login"),
        ("https", status(403), "does not connect to an archive (HTTP 403)"),
        ("ftp", status(403), "HTTP 403: no access, through the proxy"),
        ("http", status(502), "HTTP 502: server trouble, through the proxy"),
        ("http", silence, "no answer in time, through the proxy"),
    ],
)
def test_a_proxys_refusal_is_no_lack(server, wanted, dead, setenv, scheme, answer, cause):
    setenv("all_proxy", server.url)
    server.always = answer
    network = replace(NETWORK, timeout_s=0.2 if answer is silence else 5, retries=0)
    receipt = fetched(wanted(f"{dead.replace('http', scheme)}/{NAME}"), network=network)
    assert receipt.unreachable
    assert cause in receipt.lacking


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("code", [502, 503, 504])
def test_a_gateway_error_names_both_the_archive_and_the_proxy(
    server, wanted, dead, setenv, scheme, code
):
    setenv("all_proxy", server.url)
    server.always = status(code)
    one = wanted(f"{dead.replace('http', scheme)}/{NAME}", host="archive.example")
    (warning,) = run(one)
    assert warning.startswith(f"archive.example: HTTP {code}")
    assert f"through the proxy {server.url.removeprefix('http://')}" in warning
    assert "`hosts: {archive.example: null}`" in shortfall([one], NETWORK)[0].text


@pytest.mark.parametrize(("variable", "scheme"), [("https_proxy", "http"), ("all_proxy", "socks5")])
def test_ftp_that_fails_past_a_proxy_says_so(wanted, dead, setenv, variable, scheme):
    address = f"{dead.replace('http', 'ftp')}/{NAME}"
    assert "proxy" not in fetched(wanted(address)).lacking
    setenv(variable, dead.replace("http", scheme))
    assert "refused; FTP went past the proxy: set ftp_proxy" in fetched(wanted(address)).lacking


@pytest.mark.parametrize("page", [HOME, FORM])
def test_a_moved_host_is_not_asked_for_an_earthdata_login(server, wanted, page):
    server.put("home", page)
    server.always = for_paths(NAME, status(301, Location="/home?session=secret"))
    receipt = fetched(wanted(f"{server.url}/{NAME}"))
    assert receipt.unreachable
    assert (
        f"redirects to the web page {server.url}/home; if the archive has moved" in receipt.lacking
    )
    server.always = status(200, page)
    assert "a web page came in place" in fetched(wanted(f"{server.url}/{NAME}")).lacking
