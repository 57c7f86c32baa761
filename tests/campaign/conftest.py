import shutil
import subprocess

import pytest

from tests.support.project import Project
from tests.support.server import Archive

# Four arcs of GRACE-B around midnight, in a folder with an awkward name.
CONFIG = {
    "satellites": ["GRACE-B"],
    "start": "2008-02-01T12:00",
    "end": "2008-02-02T12:00",
    "arc_hours": 6,
    "antenna_map_arcs": 2,  # those of 1 February
}
FOLDER = "pröject $(x) 'y' & z"


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A campaign whose tables are made, its server, and a copy to go back to."""
    root = tmp_path_factory.mktemp("workflow")
    with Archive(root / "served") as server:
        project = Project(root / FOLDER, **CONFIG, hosts={"*": server.url}, download={"retries": 0})
        project.kinorb("simulate", "--out", server.folder)
        project.tables()
        for folder in (project.folder, server.folder):
            subprocess.run(["cp", "-a", folder, f"{folder}.saved"], check=True)
        yield project, server


@pytest.fixture
def campaign(finished):
    project, server = finished
    config, always = dict(project.config), server.always
    yield finished
    project.config, server.always = config, always
    for folder in (project.folder, server.folder):
        shutil.rmtree(folder)
        subprocess.run(["cp", "-a", f"{folder}.saved", folder], check=True)
