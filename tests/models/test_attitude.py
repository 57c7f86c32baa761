import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from kinorb.formats.records import Quaternions
from kinorb.geodesy.arrays import dot, into_frame, unit
from kinorb.geodesy.frames import earth_axes
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import MINUTE_NS, iso, parse_time
from kinorb.models.attitude import (
    InvertedAttitudeError,
    attitude_misfit_deg,
    body_axes,
    nominal_axes,
)
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.simulate import truth
from tests.support import scene
from tests.support.files import read
from tests.support.samples import orbex_text
from tests.support.scene import ORBIT, SPAN, TWIN, positions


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


def test_calm_gaps_keep_their_attitude_and_a_quaternions_sign_is_of_no_account():
    attitude = read("attitude", scene.level1b("SCA1B")).between(
        scene.SPAN[0], scene.SPAN[0] + 600 * 10**9
    )
    attitude = attitude.take((np.arange(120) < 30) | (np.arange(120) > 60))
    attitude.quaternion[::2] *= -1
    time_ns = scene.SPAN[0] + np.array([-1, 12, 200, 403, 1700]) * 10**9
    state = time_ns, *scene.ORBIT.state(time_ns)
    axes, measured = body_axes(scene.TWIN, attitude, *state)
    assert measured.tolist() == [False, True, False, True, False]
    assert_allclose(axes[measured], scene.truth.twin_axes(scene.TWIN, *state)[measured], atol=1e-6)
    assert_allclose(axes[:4], scene.truth.twin_axes(scene.TWIN, *state)[:4], atol=0.002)
    assert_allclose(axes[4], nominal_axes(scene.TWIN, *state)[4])


TIME_NS = np.arange(*scene.SPAN, MINUTE_NS // 2)
STATE = TIME_NS, *scene.ORBIT.state(TIME_NS)
NOMINAL = nominal_axes(scene.TWIN, *STATE)


def table(axes, *stated, earth_fixed=False, to_body=False, scalar_last=False, rows=slice(None)):
    """Return the text of an attitude table, with SciPy's quaternions in the given convention.

    The header lines `stated` may name another convention.
    """
    rotation = Rotation.from_matrix(axes if earth_fixed else axes @ earth_axes(TIME_NS))
    numbers = (rotation if to_body else rotation.inv()).as_quat(scalar_first=not scalar_last)
    lines = [f"{iso(t)} {' '.join(map(str, q))}" for t, q in zip(TIME_NS, numbers, strict=True)]
    return "\n".join(["time_scale: GPS", *stated, *lines[rows], ""])


def statements(earth_fixed=False, to_body=False, scalar_last=False):
    """Return the header lines with which an attitude table states this convention."""
    return (
        f"frame: {'earth-fixed' if earth_fixed else 'inertial'}",
        f"rotation: {'frame-to-body' if to_body else 'body-to-frame'}",
        f"order: {'scalar-last' if scalar_last else 'scalar-first'}",
    )


CAUSES = {"to_body": "are inverted", "scalar_last": "their scalar", "earth_fixed": "refer to the"}


@pytest.mark.parametrize("code", range(8))
def test_each_convention_reads_right_and_each_misstatement_is_named_alone(code):
    actual = {key: bool(code >> bit & 1) for bit, key in enumerate(CAUSES)}
    yawed = Rotation.from_euler("z", 70, degrees=True).as_matrix() @ NOMINAL
    attitude = read("attitude", table(yawed, *statements(**actual), **actual))
    assert_allclose(body_axes(scene.TWIN, attitude, *STATE)[0], yawed, atol=1e-9)
    for wrong in CAUSES:
        stated = statements(**actual | {wrong: not actual[wrong]})
        with pytest.raises(InvertedAttitudeError) as caught:
            body_axes(scene.TWIN, read("attitude", table(yawed, *stated, **actual)), *STATE)
        assert [key for key, cause in CAUSES.items() if cause in caught.value.cause] == [wrong]


def test_one_inverted_file_among_several_is_named():
    good = read("attitude", table(NOMINAL, *statements(), rows=slice(40, None)), "good")
    bad = read("attitude", table(NOMINAL, *statements(), to_body=True, rows=slice(40)), "bad")
    with pytest.raises(InvertedAttitudeError, match=r"^bad: the quaternions are inverted"):
        body_axes(scene.TWIN, Quaternions.merge([good, bad]), *STATE)


@pytest.mark.parametrize(("axis", "angle_deg"), [("z", 180), ("z", 90), ("x", 30), ("y", 12)])
def test_a_satellite_that_is_truly_turned_is_no_fault_and_shows_in_the_misfit(axis, angle_deg):
    turned = Rotation.from_euler(axis, angle_deg, degrees=True).as_matrix() @ NOMINAL
    attitude = read("attitude", table(turned, *statements()))
    assert_allclose(body_axes(scene.TWIN, attitude, *STATE)[0], turned, atol=1e-9)
    misfit_deg = attitude_misfit_deg(scene.TWIN, attitude, *STATE[:2])
    assert misfit_deg == pytest.approx(angle_deg, abs=0.01)


def test_a_satellite_held_still_in_space_is_no_fault():
    for still in Rotation.random(10, rng=1).as_matrix():
        axes = still @ earth_axes(TIME_NS).swapaxes(1, 2)
        assert body_axes(scene.TWIN, read("attitude", table(axes, *statements())), *STATE)[1].all()


def test_the_misfit_never_raises():
    inverted = read("attitude", table(NOMINAL, *statements(), to_body=True))
    assert attitude_misfit_deg(scene.TWIN, inverted, *STATE[:2]) > 10
    for attitude, count in [(None, 9), (inverted.between(0, 1), 9), (inverted, 1), (inverted, 0)]:
        assert np.isnan(attitude_misfit_deg(scene.TWIN, attitude, *(a[:count] for a in STATE[:2])))


def test_orbex_gives_the_same_orbit_as_sca1b_and_is_refused_with_the_wrong_frame(scene):
    time_ns = np.arange(*SPAN, 5 * 10**9)
    text = orbex_text(time_ns, truth.twin_axes(TWIN, time_ns, *ORBIT.state(time_ns)), "L09", "L10")
    from_orbex, from_sca1b = (scene.solve(**given).orbit for given in ({"attitude": text}, {}))
    assert from_orbex["attitude_measured"].all()
    assert_allclose(positions(from_orbex), positions(from_sca1b), atol=0.003, rtol=0)
    with pytest.raises(InvertedAttitudeError, match="refer to the Earth-fixed, not the inertial"):
        scene.solve(attitude=text.replace("ECEF", "ECI"))
