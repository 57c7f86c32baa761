"""Small downloads, and short ways to ask for them."""

import gzip
import warnings
from functools import cache
from urllib.parse import urlsplit

import ncompress

from kinorb.archives.network import Network
from kinorb.archives.obtain import obtain
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import Candidate, Download
from kinorb.formats.source import write_tar
from tests.support.samples import samples

NETWORK = Network("http://127.0.0.1:1/unused-login", timeout_s=5, retries=2, backoff_s=0.01)
NAME = "igs14645.sp3.Z"


def sample(name):
    """Return the content of a format's sample file."""
    return samples()[name][1]


@cache
def packed_orbit(agency=b"KORB"):
    """Return the SP3 sample as a .Z file. Another agency gives other content."""
    return ncompress.compress(sample("sp3").replace(b"KORB", agency))


def tarball(*names):
    """Return a .tgz with these members: each its product's sample, or else a line of text."""
    members = [(name, samples().get(name[:5], ("", b"other\n"))[1]) for name in names]
    return gzip.compress(write_tar(members), mtime=0)


def download(folder, *addresses, role="reference", name="day", needed=True, **options):
    """Build a download from addresses or candidates. `options` are those of each Candidate.

    The default role takes an SP3 file, and unlike `orbits` does not stop a run when it is missing.
    """
    candidates = tuple(
        one
        if isinstance(one, Candidate)
        else Candidate(str(one), **{"host": urlsplit(str(one)).hostname or ""} | options)
        for one in addresses
    )
    return Download(role, folder / role / name, candidates, folder, needed=needed)


def run(*downloads, network=NETWORK, run_id="", connections=1, **options):
    """Obtain the downloads, in a new run unless `run_id` names one, and return the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        obtain(downloads, network, connections=connections, run_id=run_id, **options)
    return [str(one.message) for one in caught if one.category is not ResourceWarning]


def fetched(wanted, **options):
    """Obtain one download, and return its receipt."""
    run(wanted, **options)
    return Receipt.of(wanted.path)
