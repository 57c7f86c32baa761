"""A server on loopback whose TLS certificate is not trusted, alone and beside its plain HTTP."""

import shutil
import subprocess

import pytest

from kinorb.archives import sources
from kinorb.archives.check import check_sources
from kinorb.archives.settling import settled
from tests.support.downloads import NAME, NETWORK, fetched, run
from tests.support.server import Archive


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Return a PEM file with a self-signed certificate for 127.0.0.1, and its key."""
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl command")
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=127.0.0.1 "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key -out certificate"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    both = folder / "both.pem"
    both.write_bytes((folder / "key").read_bytes() + (folder / "certificate").read_bytes())
    return both


@pytest.fixture
def secure(server, content, certificate):
    """Yield an HTTPS server of the same files as `server`."""
    with Archive(server.folder, certificate) as archive:
        yield archive


def test_a_failed_certificate_is_named_and_tried_once_in_a_run(
    secure, wanted, certificate, monkeypatch, capsys
):
    days = [wanted(f"{secure.url}/{NAME}", f"{secure.url}/other", name=day) for day in "abc"]
    (warning,) = run(*days)
    assert warning.startswith("127.0.0.1: its TLS certificate could not be verified (self")
    assert ("REQUESTS_CA_BUNDLE" in warning, secure.connections) == (True, 1)
    assert not check_sources(days[:1], NETWORK)
    assert f"{secure.url}: its TLS certificate" in capsys.readouterr().out

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert not fetched(days[0]).lacking


@pytest.mark.parametrize("exists", [False, True])
def test_an_unusable_bundle_is_named(secure, wanted, tmp_path, monkeypatch, exists):
    if exists:
        (tmp_path / "bundle").write_text("no certificate\n")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "bundle"))
    assert "must name a file of certificates" in fetched(wanted(f"{secure.url}/{NAME}")).lacking


def test_a_proxys_own_certificate_is_blamed_on_the_proxy(secure, wanted, dead, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("https_proxy", secure.url)
    (warning,) = run(wanted(f"{dead.replace('http', 'https')}/{NAME}"))
    assert warning.startswith("the proxy ")
    assert ("REQUESTS_CA_BUNDLE" in warning, secure.connections) == (True, 1)


def test_http_answers_for_https_on_the_same_host(
    secure, server, content, wanted, certificate, monkeypatch
):
    # A real host has both on its default ports, which its addresses do not show.
    def key_without_port(address, key=sources.address_key):
        return key(address.replace(secure.url, server.url.replace("http:", "https:")))

    def on_both(name):
        return wanted(f"{secure.url}/{name}", f"{server.url}/{name}", name=name)

    monkeypatch.setattr(sources, "address_key", key_without_port)
    assert fetched(on_both(NAME)).address == f"{server.url}/{NAME}"
    for name in ("absent", "absent too"):  # the second meets a host that is given up
        run(on_both(name), run_id="one run")
        assert settled(on_both(name), NETWORK).lacking == "not found in 127.0.0.1"

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetched(on_both("denied")).lacking == "not found in 127.0.0.1"
    assert (len(secure.asked("denied")), server.asked("denied")) == (1, [])


def test_both_causes_are_named_if_both_protocols_fail(secure, wanted, dead):
    receipt = fetched(wanted(f"{secure.url}/{NAME}", f"{dead}/{NAME}"))
    assert "REQUESTS_CA_BUNDLE" in receipt.lacking
    assert "connection refused" in receipt.lacking
