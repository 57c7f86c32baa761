"""A simulated campaign whose faults lie in its files and its configuration, from end to end."""

import pytest

from kinorb.campaign.config_files import read_config
from kinorb.campaign.layout import Layout
from kinorb.models.satellites import satellite_named
from kinorb.simulate import receiver
from kinorb.simulate.archive import write_archive
from tests.support.project import Project


def test_a_wrong_reflector_antenna_and_quaternions_each_get_their_cause(tmp_path, monkeypatch):
    """GRACE-A's reflector is 11 cm off. GRACE-B's antenna is 8 cm off, its quaternions inverted."""
    sound = receiver.sca1b

    def sca1b(satellite, *more):
        records = sound(satellite, *more)
        if satellite.name == "grace-b":
            records["quaternion"][:, 1:] *= -1
        return records

    def shift_along_z(satellite, name, z_m):
        x_m, y_m, true_m = getattr(satellite_named(satellite), name)
        return {name: [x_m, y_m, true_m + z_m]}

    monkeypatch.setattr(receiver, "sca1b", sca1b)
    span = {"start": "2008-02-01", "end": "2008-02-02"}
    layout = Layout(read_config([], span))
    write_archive(layout, tmp_path / "archive", layout.downloads())
    wrong = {
        "grace-a": shift_along_z("grace-a", "reflector_m", 0.11),
        "grace-b": shift_along_z("grace-b", "antenna_l1_m", 0.08)
        | shift_along_z("grace-b", "antenna_l2_m", 0.08),
    }
    project = Project(
        tmp_path / "project",
        **span,
        arc_hours=24,
        methods=["refined"],
        settings={"refined": {"antenna_map": False}},
        hosts={"*": str(tmp_path / "archive")},
        satellite_data=wrong,
    )
    project.tables()

    offsets_m = project.frame("slr_offsets").set_index(["satellite", "method"])["radial_m"]
    expected_m = {("grace-a", "refined"): -0.11, ("grace-a", "reference"): -0.11}
    expected_m |= {("grace-b", "refined"): 0.08, ("grace-b", "reference"): 0.0}
    assert offsets_m.to_dict() == pytest.approx(expected_m, abs=0.02)
    failed = project.frame("checks").set_index("check").query("status == 'failed'")
    laser_model, orbit = failed["cause"]["laser offsets"].split("; also ")
    assert laser_model.startswith("the laser model, such as the reflector's offset")
    assert orbit.startswith("the orbit, such as the antenna's offset")
    assert failed["cause"]["mean differences"].startswith("the antenna's offset along Z")
    assert "GRACE-B" in failed["figure"]["attitude"]
    assert "inver" in failed["cause"]["attitude"]
