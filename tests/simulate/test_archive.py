import numpy as np

from kinorb.campaign.config_files import read_config
from kinorb.campaign.layout import Layout
from kinorb.geodesy.time import HOUR_NS
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.simulate.archive import write_archive
from tests.support import scene
from tests.support.files import values_of


def test_a_span_is_the_same_however_it_is_cut():
    later = (scene.SPAN[0] + HOUR_NS, scene.SPAN[1])
    part, whole = scene.observations(later), scene.observations().between(*later)
    assert values_of(part.time_ns) == values_of(whole.time_ns)
    for name in ("code1_m", "phase1_m", "phase2_m"):
        np.testing.assert_allclose(getattr(part, name), getattr(whole, name), atol=1e-6, rtol=0)


def test_the_archive_has_the_real_names_and_packing_and_says_that_it_is_simulated(tmp_path):
    span = {"start": "2008-02-02T04:00", "end": "2008-02-02T12:00"}
    layout = Layout(read_config([], span))
    write_archive(layout, tmp_path, layout.downloads())
    expected = {
        "isdc-data.gfz.de/grace/Level-1B/JPL/INSTRUMENT/RL02/2008/grace_1B_2008-02-02_02.tar.gz": (
            "observations",
            b"\x1f\x8b",
        ),
        "igs.bkg.bund.de/root_ftp/IGS/products/orbits/1464/igs14646.sp3.Z": ("orbits", b"\x1f\x9d"),
        "igs.bkg.bund.de/root_ftp/IGS/products/orbits/1464/igs14646.clk_30s.Z": (
            "clocks",
            b"\x1f\x9d",
        ),
    }
    for name, (role, start) in expected.items():
        assert (tmp_path / name).read_bytes().startswith(start)
        assert all(
            origin.simulated
            for origin in load(
                roles.ROLES[role], tmp_path / name, satellite_named("grace-b")
            ).origins
        )
    assert (
        (tmp_path / "edc.dgfi.tum.de/pub/slr/data/npt/graceb/2008/graceb.200802")
        .read_text()
        .startswith("99999\n0201202")
    )
