import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import KinorbError
from kinorb.geodesy.arrays import dot, into_frame, unit
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import parse_time
from kinorb.models.attitude import body_axes, nominal_axes
from kinorb.models.combinations import ionosphere_free
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support import scene
from tests.support.files import read


@pytest.mark.parametrize(("own", "other"), ["AB", "BA"])
def test_real_quaternions_put_nadir_at_z_and_the_twin_at_x(data, own, other):
    folder, satellite = data / "grace-l1b", satellite_named(f"grace-{own}")
    attitude = load(roles.ATTITUDE, folder / f"SCA1B_2003-09-14_{own}_00.dat")
    span = attitude.time_ns[0], attitude.time_ns[-1]
    orbit, twin = (
        load(roles.REFERENCE, folder / f"GNV1B_2003-09-14_{n}_00.dat").between(*span)
        for n in (own, other)
    )
    state = orbit.time_ns, orbit.position_m, orbit.velocity_m_s + corotation_m_s(orbit.position_m)
    axes, measured = body_axes(satellite, attitude, *state)
    assert measured.sum() == len(orbit) == 5
    assert_allclose(into_frame(axes, -unit(orbit.position_m)), [[0, 0, 1]] * 5, atol=0.02)
    assert_allclose(
        into_frame(axes, unit(twin.position_m - orbit.position_m)), [[1, 0, 0]] * 5, atol=0.008
    )
    assert_allclose(nominal_axes(satellite, *state), axes, atol=0.008)


def test_nominal_attitude_follows_the_real_swap_of_2005(data):
    a, b = (load(roles.REFERENCE, data / f"grace-l1b/GNV1B_2005-12-10_{n}_02.dat.gz") for n in "AB")
    for name, own, twin in (("grace-a", a, b), ("grace-b", b, a)):
        x = nominal_axes(satellite_named(name), own.time_ns, own.position_m, own.velocity_m_s)[:, 0]
        assert (dot(x, twin.position_m - own.position_m)[[0, -1]] > 5000).all()


def test_grace_b_leads_in_february_2008():
    state = np.array([parse_time("2008-02-15")]), np.array([[7e6, 0, 0]]), np.array([[0, 0, 7e3]])
    forwards = [
        nominal_axes(satellite_named(name), *state)[0, 0, 2] for name in ("GRACE-A", "grace b")
    ]
    assert_allclose(forwards, [1, -1], atol=1e-3)


def test_gaps_get_nominal_attitude_and_a_quaternions_sign_is_of_no_account():
    attitude = read("attitude", scene.level1b("SCA1B")).between(
        scene.SPAN[0], scene.SPAN[0] + 600 * 10**9
    )
    attitude = attitude.take((np.arange(120) < 30) | (np.arange(120) > 60))
    attitude.quaternion[::2] *= -1
    time_ns = scene.SPAN[0] + np.array([-1, 12, 200, 403, 700]) * 10**9
    state = time_ns, *scene.ORBIT.state(time_ns)
    axes, measured = body_axes(scene.TWIN, attitude, *state)
    assert measured.tolist() == [False, True, False, True, False]
    assert_allclose(axes[measured], scene.truth.twin_axes(scene.TWIN, *state)[measured], atol=1e-6)
    assert_allclose(axes[~measured], nominal_axes(scene.TWIN, *state)[~measured])


@pytest.mark.parametrize(("letter", "z_m"), [("A", -0.41397), ("B", -0.41428)])
def test_built_in_offsets_are_those_of_vgn1b_and_vsl1b(data, letter, z_m):
    built_in = satellite_named(f"grace-{letter}")
    offsets = load(roles.OFFSETS, (data / "grace-l1b").glob(f"V*_{letter}_00.dat"))
    points = ("antenna_l1_m", "antenna_l2_m", "reflector_m")
    blank = satellite_named("x", {"x": {"period_s": 1}})
    from_files = blank.with_offsets(offsets, parse_time("2008-02-01"))
    assert_allclose(
        [getattr(from_files, p) for p in points], [getattr(built_in, p) for p in points], atol=1e-6
    )
    assert ionosphere_free(from_files.antenna_l1_m[2], from_files.antenna_l2_m[2]) == pytest.approx(
        z_m, abs=1e-5
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"period": 1}, "did you mean 'period_s'"),
        ({}, "period_s"),
        ({"period_s": 1, "antenna_l1_m": [1, 2]}, "three numbers"),
    ],
)
def test_bad_satellite_data_is_named(values, message):
    with pytest.raises(KinorbError, match=message):
        satellite_named("mine", {"mine": values})
