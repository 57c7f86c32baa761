import socket
from functools import partial

import pytest

from tests.support.downloads import NAME, download, packed_orbit


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "resources" / "campaign"


@pytest.fixture
def wanted(folder):
    return partial(download, folder)


@pytest.fixture
def content(server):
    server.put(NAME, packed_orbit())
    return packed_orbit()


@pytest.fixture
def dead():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"
