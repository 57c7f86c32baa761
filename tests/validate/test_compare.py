from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinorb
from kinorb import InputError
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import into_frame, length, rms
from kinorb.geodesy.frames import earth_axes
from kinorb.geodesy.motion import corotation_m_s, velocity_from_positions
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.simulate import truth
from kinorb.validate.compare import differences_m
from kinorb.validate.orbits import orbit_at
from tests.support import scene
from tests.support.files import read


@pytest.fixture
def reference():
    return read("reference", scene.level1b("GNV1B"))


def thinned(orbit):
    return replace(
        orbit.take(np.arange(0, len(orbit), 6)),
        step_ns=np.full(len(orbit.time_ns[::6]), 30 * SECOND_NS),
    )


def test_the_along_track_axis_follows_the_inertial_velocity(reference):
    """With the Earth-fixed velocity, 7 % of this step would show as cross-track."""
    time_ns = reference.time_ns[20:-20] + SECOND_NS
    position_m, velocity_m_s = scene.ORBIT.state(time_ns)
    normal = np.cross(position_m, velocity_m_s)
    moved_m = (
        position_m * (1 + 0.1 / length(position_m))[:, None]
        + velocity_m_s / length(velocity_m_s)[:, None]
    )
    moved_m -= 0.3 * normal / length(normal)[:, None]
    assert_allclose(
        differences_m(time_ns, moved_m, reference), [[0.1, 1, -0.3]] * len(time_ns), atol=0.002
    )


def test_a_reference_that_does_not_belong_is_refused(reference, tmp_path):
    def compare(other, frame="IGS05"):
        for name, orbit, label in (("ours", reference, "IGS05"), ("theirs", other, frame)):
            (tmp_path / name).write_bytes(
                write_sp3(orbit, frame=label, orbit_type="FIT", comments=[])
            )
        return kinorb.compare_orbit(tmp_path / "ours", tmp_path / "theirs", out=tmp_path / "out")

    twin = truth.twin_orbit(scene.satellite_named("grace-b"), scene.DAY)
    inertial_m = into_frame(earth_axes(reference.time_ns).swapaxes(1, 2), reference.position_m)
    faults = {
        r"220\.\d km away: it is that of another satellite": {
            "position_m": twin.state(reference.time_ns)[0]
        },
        "it is in an inertial frame": {"position_m": inertial_m},
        "covers 2008-02-02T03:59:00 to": {"time_ns": reference.time_ns + DAY_NS},
    }
    for message, changes in faults.items():
        with pytest.raises(InputError, match=f"theirs: .*{message}"):
            compare(replace(reference, **changes))
    assert not (tmp_path / "out").exists()
    assert "in ITR14 and the orbit in IGS05" in compare(reference, "ITR14").metadata["notes"][0]


@pytest.mark.parametrize("letter", "AB")
def test_a_real_orbit_thinned_to_30_s_is_restored_to_a_tenth_of_a_millimetre(data, letter):
    full = load(roles.REFERENCE, data / f"grace-l1b/GNV1B_2005-12-10_{letter}_02.dat.gz")
    between = full.take(np.arange(len(full)) % 6 > 0)
    error_m = length(orbit_at(thinned(full), between.time_ns, noisy=True)[0] - between.position_m)
    assert np.isnan(error_m).sum() == 10  # the first and the last interval
    print(f"RMS {1e3 * rms(error_m[np.isfinite(error_m)]):.3f} mm")
    assert rms(error_m[np.isfinite(error_m)]) < 1e-4
    nodes = thinned(full)
    velocity_m_s = velocity_from_positions(nodes.time_ns, nodes.position_m) - corotation_m_s(
        nodes.position_m
    )
    assert rms(velocity_m_s - nodes.velocity_m_s) < 2e-4


def test_a_gap_is_not_bridged_and_noise_is_not_amplified(reference):
    orbit = thinned(reference)
    orbit = orbit.take(np.arange(len(orbit)) % 20 != 19)
    time_ns = orbit.time_ns[0] + 15 * SECOND_NS + 30 * SECOND_NS * np.arange(240)
    known = np.isfinite(orbit_at(orbit, time_ns, noisy=True)[0][:, 0])
    assert np.flatnonzero(~known[:40]).tolist() == [0, 17, 18, 19, 20, 37, 38, 39]
    random, errors_m = np.random.default_rng(0), []
    for _ in range(30):
        noisy = replace(
            orbit, position_m=orbit.position_m + random.normal(0, 0.02, (len(orbit), 3))
        )
        errors_m.append(
            (orbit_at(noisy, time_ns, noisy=True)[0] - scene.ORBIT.state(time_ns)[0])[known]
        )
    assert rms(np.array(errors_m)) < 0.02
