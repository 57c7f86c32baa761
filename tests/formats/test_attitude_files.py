import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from kinorb import InputError, KinorbWarning
from kinorb.geodesy.arrays import into_frame, unit
from kinorb.geodesy.frames import axes_quaternion, earth_axes, quaternion_axes
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, read_parts
from tests.support.files import read
from tests.support.project import REPOSITORY
from tests.support.samples import orbex_text, samples

pytestmark = pytest.mark.filterwarnings("error")
NOON = parse_time("2008-02-01T12:00")
STATED = "# time_scale: GPS\n# frame: inertial\n"
Q = "0.36 0.48 -0.64 0.48"


def test_codes_orbex_points_each_transmitters_z_at_the_earth(data):
    attitudes = load(roles.GPS_ATTITUDE, data / "biases/COM21684.OBX.gz")
    orbits = load(roles.ORBITS, data / "biases/COM21684.EPH.gz")
    orbits = orbits.take(np.isin(orbits.time_ns, attitudes.time_ns))
    orbits = orbits.take(np.isin(orbits.satellite.astype("U1"), ["G", "E", "R"]))
    assert orbits.satellite.tolist() == attitudes.satellite.tolist()
    nadir = into_frame(quaternion_axes(attitudes.quaternion), -unit(orbits.position_m))
    assert_allclose(nadir, [[0, 0, 1]] * ((32 + 24 + 21) * 96), atol=1e-5)
    assert set(attitudes.step_ns) == {900 * SECOND_NS}
    with pytest.raises(InputError, match="give it as --gps-attitude"):
        load(roles.ATTITUDE, data / "biases/COM21684.OBX.gz")


def test_quaternions_from_axes_are_scipys_at_any_angle():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    rotations = Rotation.concatenate([Rotation.random(50, rng=1), half_turns])
    ours = axes_quaternion(rotations.as_matrix().swapaxes(1, 2))
    assert_allclose(np.abs(np.vecdot(ours, rotations.as_quat(scalar_first=True))), 1, atol=1e-14)


def test_orbex_may_be_inertial_and_in_utc():
    utc_ns = NOON + np.array([0, 30]) * SECOND_NS
    time_ns, axes = utc_ns + 14 * SECOND_NS, Rotation.random(2, rng=1).as_matrix()
    text = orbex_text(utc_ns, axes, "G05", "L47").replace("ECEF", "ECI").replace(" GPS", " UTC")
    gps, own = read("gps_attitude", text), read("attitude", text)
    assert gps.time_ns.tolist() == own.time_ns.tolist() == time_ns.tolist()
    assert_allclose(quaternion_axes(own.quaternion), axes, atol=1e-12)
    assert_allclose(quaternion_axes(gps.quaternion) @ earth_axes(time_ns), axes, atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b" FRAME_TYPE", b"*FRAME_TYPE", "does not state the FRAME_TYPE"),
        (b" TIME_SYSTEM", b"*TIME_SYSTEM", "does not state the TIME_SYSTEM"),
        (b"ECEF", b"TEME", "must be ECEF or ECI"),
        (b" ATT ", b" POS ", "no attitude"),
        (b"G01              4", b"G01              3", "the count 4"),
    ],
)
def test_orbex_is_not_guessed_at(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read("gps_attitude", samples()["orbex"][1].replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        f"{STATED}2008-02-01T12:00:00 {Q}",
        f"{STATED}\n  2008/02/01 12:00:00.000   {Q}  1.5 -2.5 r  # extra columns\n\n# the end\n",
        f"{STATED}2008-02-01 12:00,0.36, 0.48, -0.64, +4.8E-01\n,,,,\n",
        f"{STATED}time q0 q1 q2 q3\n2008-02-01T12:00:00 {Q}\ntime q0 q1 q2 q3\n",
        f"{STATED}# date time q1 q2 q3 q4\n2008-02-01 12:00:00 0.48 -0.64 0.48 0.36",
        f"{STATED}order: scalar first\ntime q1 q2 q3 q4\n2008-02-01T12:00:00 {Q}",
        f"{STATED}qz,x,qw,Time,qy,qx\n0.48,7e6,0.36,2008-02-01T12:00:00,-0.64,0.48\n",
        f"1 March 2009 10:00, by me\n2009-03-01,,,,\n{STATED}2008-02-01T12:00:00 {Q}\n",
        f"{STATED}GRACE-A 2008-02-01T12:00:00 {Q}\n",
        f"{STATED}date,time,w,x,y,z\n2008-02-01,12:00:00,0.36,0.48,-0.64,0.48\n",
        f"{STATED}t;qw;qx;qy;qz\n2008-02-01 12:00:00,0;0,36;0,48;-0,64;0,48\n",
        f"{STATED}2008-02-01T12:00:00,0.36,0.48,-0.64,0.48\n2008-02-01T12:00:01,,,,\n",
        f"{STATED}2008-02-01T12:00:00 {Q}\n2008-02-01T12:00:01 NaN NaN NaN NaN\n",
        f"Made 2009-01-01 10:00:00\nFrame = J2000\nTime system: TAI\n2008-02-01T12:00:19 {Q}",
        '"# frame: ICRF",,,,\n"Time (UTC)","Q_w","Q_x","Q_y","Q_z"\n'
        '"2008-02-01T11:59:46","0.36","0.48","-0.64","0.48"\n',
        f"% frame: inertial\n2008-02-01T11:59:46Z\t{Q.replace(' ', chr(9))}",
        f"// frame: inertial\n2008-02-01T12:59:46+01:00 {Q}",
    ],
)
def test_a_table_as_people_write_it(text):
    attitude = read("attitude", text)
    assert attitude.time_ns.tolist() == [NOON]
    assert attitude.quaternion.tolist() == [[0.36, 0.48, -0.64, 0.48]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"# frame: inertial\n2008-02-01T12:00 {Q}", "add a line such as '# time_scale: GPS'"),
        (f"# time_scale: GPS\n2008-02-01T12:00 {Q}", "add a line such as '# frame: inertial'"),
        (f"{STATED}2008-02-01T12:00:00Z {Q}", "both GPS and UTC"),
        (f"{STATED}# frame: ITRF\n2008-02-01T12:00 {Q}", "line 3: another frame"),
        (f"time_scale: GPS\nframe: TEME\n2008-02-01T12:00 {Q}", "line 2: the frame must be"),
        (f"time_scale: local\nframe: GCRF\n2008-02-01T12:00 {Q}", "unknown time system"),
        (f"{STATED}order: scalar-last\nt qw qx qy qz\n2008-02-01T12:00 {Q}", "names say otherwise"),
        (f"{STATED}t q0 q1 q2 q3\n54497.5 {Q}", "line 4: a time such as"),
        (f"{STATED}time q0 q1 q2 q3\n", "no line has a time such as"),
        (f"{STATED}2008-02-01T12:00 {Q}\nnoon {Q}\n", "line 4: a time such as"),
        (f"{STATED}01/02/2008 12:00 {Q}", "line 3: .*day-first' for 2008-02-01 or .* 2008-01-02"),
        (f"{STATED}21/03/07 12:00 {Q}", "day-first' for 2007-03-21 or .*year-first' for 2021"),
        (f"{STATED}13/02/2008 12:00 {Q}\n02/14/2008 12:00 {Q}", "line 4: no such date"),
        (f"{STATED}# date_order: US\n01/02/2008 12:00 {Q}", "line 3: the order must be"),
        (f"{STATED}2007-366T12:00:00 {Q}", "line 3: no such date"),
        (f"{STATED}2008-02-01,43200.0,0.36,0.48,-0.64,0.48", "no line has a time"),
        (f"{STATED}2008-02-01T12:00 {Q}\n2008-02-01T12:01 1 0 0\n", "line 4: a time and four"),
        (f"{STATED}2008-02-01T12:00 {Q}\n2008-02-30T12:01 {Q}\n", "line 4: no such date"),
        (f"{STATED}2008-02-01T12:00 0.1 0.1 0.1 0.1", "no quaternion has the length 1"),
    ],
)
def test_a_table_is_not_guessed_at(text, cause):
    with pytest.raises(InputError, match=cause):
        read("attitude", text)


@pytest.mark.parametrize(
    "stamp",
    """21.03.2007 13:05:09.5|21. 3. 2007 13:05:09,5|21.03.07 13:05:09.5|21/03/2007 13:05:09.500
    3/21/2007 1:05:09.5 PM|3/21/07 1:05:09.5 p.m.|21-03-2007 13:05:09.5|2007.03.21 13:05:09.5
    21 Mar 2007 13:05:09.5|21-MAR-2007 13:05:09.5|21-Mar-07 13:05:09.5|21MAR2007:13:05:09.5
    March 21st, 2007 at 1:05:09.5 pm|Mar 21 2007 13:05:09.5|2007-Mar-21 13:05:09.5
    21. März 2007 13:05:09.5|21 mars 2007 13:05:09.5|2007年3月21日 13:05:09.5
    Wed, 21 Mar 2007 13:05:09.5 GPS|Wed Mar 21 13:05:09.5 2007|2007-03-21_13:05:09.5
    20070321T130509.5|20070321130509.5|20070321 13:05:09.5|2007-080T13:05:09.5
    2007:080:13:05:09.5|2007:080:47109.5|2007 03 21 13 05 09.5""".replace("\n    ", "|").split("|"),
)
def test_every_spelling_of_a_date_that_is_evident(stamp):
    for mark in " ;\t" if "," in stamp else " ;\t,":
        attitude = read("attitude", STATED + mark.join([stamp, *Q.split()]))
        assert attitude.time_ns.tolist() == [parse_time("2007-03-21T13:05:09.5")]
        assert attitude.quaternion.tolist() == [[0.36, 0.48, -0.64, 0.48]]


@pytest.mark.parametrize(
    ("head", "stamps", "first"),
    [
        ("", ["01/02/2008 12:00", "13/02/2008 12:00"], "2008-02-01T12:00"),
        ("", ["01/02/2008 23:59", "02/02/2008 00:00"], "2008-02-01T23:59"),
        ("", ["2/1/2008 11:59 PM", "2/2/2008 12:00 AM"], "2008-02-01T23:59"),
        ("", ["02/02/2008 12:00"], "2008-02-02T12:00"),
        ("", ["01.02.2008 12:00"], "2008-02-01T12:00"),
        ("", ["2008-02-01", "2008-02-01 00:00:05"], "2008-02-01"),
        ("# date_order: month-first\n", ["02/01/2008 12:00"], "2008-02-01T12:00"),
        ("date (dd/mm/yyyy),qw,qx,qy,qz\n", ["01/02/2008 12:00"], "2008-02-01T12:00"),
        ("year,month,day,hour,min,sec,qw,qx,qy,qz\n", ["2008,2,1,12,0,0"], "2008-02-01T12:00"),
        ("MJD,qw,qx,qy,qz\n", ["54497.500057870"], "2008-02-01T12:00:05"),
        ("JD (GPS),qw,qx,qy,qz\n", ["2454498.00005787"], "2008-02-01T12:00:05"),
    ],
)
def test_the_whole_table_decides_what_a_date_means(head, stamps, first):
    lines = [",".join([stamp, *Q.split()]) for stamp in stamps]
    attitude = read("attitude", STATED + head + "\n".join(lines))
    assert attitude.time_ns[0] == parse_time(first)
    assert attitude.quaternion.tolist() == [[0.36, 0.48, -0.64, 0.48]] * len(stamps)


@pytest.mark.parametrize("name", ["S3A", "GRA", "CH1", "JA3", "SWARM-A"])
def test_a_low_orbiter_is_not_taken_for_gnss_by_its_first_letter(name):
    axes = Rotation.random(1, rng=1).as_matrix()
    text = orbex_text(np.array([NOON]), axes, "G05", "L47").replace("L47    ", f"{name:7}")
    assert read("attitude", text).origins[0].satellite == name
    assert read("gps_attitude", text).satellite.tolist() == ["G05"]
    two = text.replace("G05", "L48").encode()
    with pytest.raises(InputError, match=f"{name}.*among its aliases"):
        read("attitude", two)
    own = satellite_named("leo", {"leo": {"period_s": 6000, "aliases": [name]}})
    assert read_parts(roles.ATTITUDE, "f", two, own)[0].origins[0].satellite == name


def test_quaternions_of_another_length_are_left_out_with_a_warning():
    with pytest.warns(KinorbWarning, match="line 4: this quaternion does not have"):
        attitude = read("attitude", f"{STATED}2008-02-01T12:00 {Q}\n2008-02-01T12:01 0.5 0 0 0\n")
    assert attitude.time_ns.tolist() == [NOON]


def test_the_table_in_the_docs_is_read():
    page = (REPOSITORY / "docs/your-own-data.md").read_text()
    attitude = read("attitude", page.split("```text")[1].split("```")[0])
    assert attitude.quaternion[:, 0].tolist() == [0.5, 0.50027843]
