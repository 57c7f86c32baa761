import socket
from functools import partial

import pytest

from tests.support.downloads import NAME, download, packed_orbit


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "resources" / "campaign"


@pytest.fixture
def wanted(folder):
    """Return a function that builds a download of the test's campaign from addresses."""
    return partial(download, folder)


@pytest.fixture
def content(server):
    """Put a packed orbit on the server under NAME, and return its bytes."""
    server.put(NAME, packed_orbit())
    return packed_orbit()


@pytest.fixture
def dead():
    """Yield the address of a port that is reserved for the test, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"
