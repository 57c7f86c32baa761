"""An orbit that misses its reference or its laser ranges is refused with the right cause."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

import kinorb
from kinorb import InputError, KinorbWarning
from kinorb.formats.cstg import write_cstg
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import into_frame
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.frames import earth_axes
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import HOUR_NS, nanoseconds
from kinorb.simulate import laser
from kinorb.validate.compare import differences_m
from tests.support import scene

SPAN = (scene.DAY, scene.DAY + 14 * HOUR_NS)
TRUE = scene.true_orbit(span_ns=SPAN, step_s=60)
TWIN = scene.true_orbit(scene.OTHER_ORBIT, SPAN, 60)
INERTIAL = replace(
    TRUE, position_m=into_frame(earth_axes(TRUE.time_ns).swapaxes(1, 2), TRUE.position_m)
)
SHIFTS = {
    14: "14 s late, the difference between UTC and GPS time",
    -19: "19 s early, the difference between TAI and GPS time",
    29: "29 s late;",  # as far as the twin
    0.002: "2 ms late;",
    -3600: "3600 s early;",
    43200: "43200 s late, the difference between noon and midnight",
}


def late(seconds):
    return replace(TRUE, time_ns=TRUE.time_ns + nanoseconds(seconds))


def against(reference, noise_m=0.03):
    noise_m = np.random.default_rng(0).normal(0, noise_m, (len(TRUE), 3))
    return differences_m(TRUE.time_ns, TRUE.position_m + noise_m, reference)


@pytest.mark.parametrize(
    ("seconds", "words"), [*SHIFTS.items(), (86400, "86400 s late;"), (50280, "50280 s late;")]
)
def test_a_shifted_reference(seconds, words):
    with pytest.raises(InputError, match=f"same orbit shifted in time, with time tags {words}"):
        against(late(seconds))


def test_one_epoch_tells_a_shift_from_the_twin():
    for reference, words in ((late(14), "14 s late"), (TWIN, "another satellite, 28")):
        with pytest.raises(InputError, match=words):
            differences_m(TRUE.time_ns[50:51], TRUE.position_m[50:51], reference)


def test_a_shift_of_less_than_metres_is_a_warning_and_mere_noise_none():
    with pytest.warns(KinorbWarning, match="time tags 0.1 ms late"):
        assert np.nanmedian(against(late(1e-4))[:, 1]) == pytest.approx(0.76, abs=0.01)
    assert np.nanstd(against(TRUE, 20)) == pytest.approx(20, rel=0.1)


def test_other_references_are_not_called_shifted():
    turned_m = spin(TRUE.position_m, np.full(len(TRUE), 14 * EARTH_RATE_RAD_S))
    near = scene.true_orbit(replace(scene.ORBIT, anomaly_rad=-400 / 6840e3), SPAN, 60)
    faults = {
        r"220\.\d km away: it is that of another satellite, 28\.\d s ahead": TWIN,
        r"it is that of another satellite, 0\.05\d+ s behind": near,
        "it is in an inertial frame": INERTIAL,
        "turned about the Earth's axis, as by 14 s": replace(TRUE, position_m=turned_m),
        "probably that of another satellite": replace(TRUE, position_m=TRUE.position_m[:, ::-1]),
    }
    for message, reference in faults.items():
        with pytest.raises(InputError, match=message):
            against(reference)


def test_a_real_reference_labelled_utc_and_the_real_twin(data, tmp_path):
    ours, twin = (data / f"grace-b-2010-07-27/grace-{x}-reference.sp3.gz" for x in "ba")
    (tmp_path / "utc").write_bytes(gzip.decompress(ours.read_bytes()).replace(b"cc GPS", b"cc UTC"))
    with pytest.raises(InputError, match=r"utc: .* 15 s late, the difference between UTC and GPS"):
        kinorb.compare_orbit(ours, tmp_path / "utc")
    with pytest.raises(InputError, match=r"another satellite, \d\d\.\d s behind on the same track"):
        kinorb.compare_orbit(ours, twin)


@pytest.fixture(scope="module")
def ranged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laser")
    (folder / "points").write_bytes(write_cstg(laser.normal_points(scene.TWIN, scene.ORBIT, SPAN)))
    (folder / "stations").write_bytes(laser.stations_file())
    files = dict.fromkeys(["stations", "eccentricities"], folder / "stations")

    def run(orbit):
        (folder / "sp3").write_bytes(write_sp3(orbit, frame="IGS05", orbit_type="FIT", comments=[]))
        return kinorb.slr_residuals(
            folder / "sp3", satellite="grace-a", normal_points=folder / "points", **files
        )

    return run


@pytest.mark.parametrize("seconds", [14, 29, 0.002, -3600])
def test_a_shifted_orbit_against_laser_ranges(ranged, seconds):
    with pytest.raises(InputError, match=f"shifted in time, with time tags {SHIFTS[seconds]}"):
        ranged(late(seconds))


def test_other_orbits_against_laser_ranges(ranged):
    with pytest.raises(InputError, match=r"another satellite, \d\d(\.\d)? s ahead of grace-a"):
        ranged(TWIN)
    with pytest.raises(InputError, match="not an Earth-fixed orbit of grace-a"):
        ranged(INERTIAL)
    with pytest.warns(
        KinorbWarning, match=r"no normal point can be used; they miss the orbit by \d"
    ):
        ranged(replace(TRUE, position_m=TRUE.position_m * (1 + 1e-6)))
