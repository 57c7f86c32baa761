import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb import InputError, KinorbWarning
from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.level1b_records import read_records
from kinorb.formats.level1b_write import write_level1b, write_level1b_text
from kinorb.formats.records import SIMULATED
from kinorb.formats.source import Source, write_tar
from kinorb.geodesy.arrays import length
from kinorb.geodesy.time import parse_time
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, open_sources, read_parts
from tests.support.files import read, values_of
from tests.support.samples import level1b_text, ranging_records, samples

pytestmark = pytest.mark.filterwarnings("error")
TWINS = pytest.mark.parametrize("letter", "AB")


def records_of(product, letter="C"):
    records = read_records(Source("", samples()[product][1]))[0].copy()
    records["satellite"] = letter
    return records


def as_text(product, records):
    return write_level1b_text(product, records, name="any", agency=SIMULATED)


def assert_printed(records, lines):
    for record, line in zip(records, lines.strip().split("\n"), strict=True):
        values = [(name, value) for name in records.dtype.names for value in np.ravel(record[name])]
        for (name, value), word in zip(values, line.split(), strict=True):
            if isinstance(value, bytes):
                assert value.decode() == word
            else:
                expected = int(word, 2) if name in ("flags", "products") else float(word)
                assert value == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "stem",
    [
        *(
            f"grace-l1b/{p}1B_2003-09-14_{n}_00"
            for p in ["GPS", "GNV", "SCA", "VGN", "VSL"]
            for n in "AB"
        ),
        "k-band/KBR1B_2003-09-14_X_00",
    ],
)
def test_binary_files_hold_the_values_of_jpls_text(data, stem):
    lines = (data / f"{stem}.asc").read_text().split("END OF HEADER")[1]
    for suffix in (".dat", ".asc"):
        assert_printed(read_records(*open_sources(data / f"{stem}{suffix}"))[0], lines)


@pytest.mark.parametrize(
    ("product", "role"),
    [
        *[("GPS1B", "observations"), ("GNV1B", "reference"), ("SCA1B", "attitude")],
        *[("KBR1B", "twin_ranges"), ("LRI1B", "twin_ranges")],
    ],
)
@pytest.mark.parametrize("letter", "cd")
def test_grace_fo_files_read_to_their_printed_values_under_any_name(data, letter, product, role):
    kind = "LRI" if product == "LRI1B" else "noLRI"
    tarball = data / f"grace-fo/gracefo_1B_2023-06-01_RL04.ascii.{kind}.tgz"
    (member,) = open_sources(tarball, satellite_named(f"grace-{letter}"), roles.ROLES[role])
    with pytest.warns(KinorbWarning, match="has 100 of .* it may be cut"):  # and so it is
        (records, origin), rows = read_records(member), read(role, member.data)
    assert_printed(records, member.data.decode().split("# End of YAML header")[1])
    assert origin.satellite == ("" if role == "twin_ranges" else f"GRACE {letter.upper()}")
    assert not origin.simulated
    assert len(rows) == len(records) == 100


def test_the_real_k_band_range_is_the_distance_of_jpls_orbits_but_for_a_bias(data):
    ranges = load(roles.TWIN_RANGES, data / "k-band/KBR1B_2003-09-14_X_00.dat")
    a, b = (load(roles.REFERENCE, data / f"grace-l1b/GNV1B_2003-09-14_{n}_00.dat") for n in "AB")
    distance_m = length(a.position_m - b.position_m)[np.isin(a.time_ns, ranges.time_ns)]
    bias_m = ranges.range_m[np.isin(ranges.time_ns, a.time_ns)] - distance_m
    assert_allclose(bias_m, [-125654.765] * 5, atol=0.002, rtol=0)
    assert ranges.sound.all()
    assert not ranges.new_bias.any()


@pytest.mark.parametrize(("day", "stuck_is_sound"), [("2003-01-01", True), ("2008-02-01", False)])
def test_k_band_breaks_and_weak_signals_are_marked(day, stuck_is_sound):
    records = ranging_records(parse_time(day), 4)
    records["snr"][:, 2], records["flags"] = [450, 449, 340, 700], [0b100000, 0, 0, 1]
    ranges = read("twin_ranges", write_level1b("KBR1B", records, name="any", agency="any"))
    assert ranges.range_m.tolist() == [200_003.375 + i for i in range(4)]
    assert ranges.sound.tolist() == [True, False, stuck_is_sound, True]
    assert ranges.new_bias.tolist() == [False, False, False, True]
    assert set(ranges.file_start_ns) == {parse_time(day)}


def test_laser_ranges_are_not_judged_by_the_k_bands_snr_nor_mixed_with_it():
    records = ranging_records()
    records["snr"] = [80, 0, 80, 0]
    laser, k_band = (read("twin_ranges", as_text(p, records)) for p in ("LRI1B", "KBR1B"))
    assert laser.sound.all()
    assert not k_band.sound.any()
    assert laser.origins[0].simulated
    with pytest.raises(InputError, match="one kind at a time"):
        laser.merge([laser, k_band])


def test_the_lasers_snr_may_be_any_number():
    records = ranging_records().astype(LAYOUTS["LRI1B"])
    records["snr"] = [87.25, -1, 1e5, np.nan]
    found, _ = read_records(Source("", as_text("LRI1B", records)))
    assert_allclose(found["snr"], records["snr"])


def test_grace_fo_vectors_are_distinguished_by_their_titles():
    records = np.array([(0, b"C", 2.0, (0.6, 0.0, -0.8), 1)], LAYOUTS["VGN1B"])
    for product, point in (("VGN1B", "antenna_l1"), ("VSL1B", "reflector")):
        offsets = read("offsets", as_text(product, records))
        assert (offsets.point.tolist(), offsets.offset_m.tolist()) == ([point], [[1.2, 0, -1.6]])
    with pytest.raises(InputError, match="this is Level-1B VGB1B"):
        read("offsets", as_text("VGN1B", records).replace(b"Main", b"Backup"))


def test_a_yaml_header_may_count_too_many_records_but_an_early_end_is_warned_of():
    content = as_text("KBR1B", ranging_records(count=100))
    assert len(read("twin_ranges", content.replace(b"records: 100", b"records: 120"))) == 100
    with pytest.warns(KinorbWarning, match="10 of 100 records and ends 450 s early"):
        read("twin_ranges", b"".join(content.splitlines(keepends=True)[:-90]))


def test_a_bad_text_record_is_named_by_its_line():
    lines = as_text("SCA1B", records_of("SCA1B")).splitlines()
    for bad in (lines[-3] + b" 1", lines[-3].replace(b".", b"x", 1), lines[-3][:-1] + b"2"):
        with pytest.raises(InputError) as caught:
            read("attitude", b"\n".join([*lines[:-3], bad, *lines[-2:], b""]))
        assert caught.value.line == len(lines) - 2


def test_values_of_the_product_bits_12_to_15_are_skipped():
    content, records = samples()["GPS1B"][1], records_of("GPS1B", "A")
    records["products"][3] = 0xFFFF
    parts = [record.tobytes() for record in records]
    parts[3] += bytes(range(20))
    lines = level1b_text(content).splitlines()
    lines[-2] = lines[-2].replace("0000111111111111", "0101111111111111") + " 2.5e7 500"
    for longer in (content[: -records.nbytes] + b"".join(parts), "\n".join(lines)):
        assert values_of(read("observations", longer)) == values_of(read("observations", content))
    with pytest.raises(InputError, match="record 4 is damaged"):
        read("observations", content[: -records.nbytes] + records.tobytes())


@pytest.fixture
def tarball():
    """Return a GRACE-FO day's members, of which the unwanted would change the result if taken."""
    inertial, raw = records_of("GNV1B"), records_of("GPS1B")
    inertial["frame"], raw["p1"] = "I", 1
    members = {
        "GPS1B_2008-02-01_C_04.rnx": samples()["rinex2"][1],
        "GPS1A_2008-02-01_C_04.txt": as_text("GPS1B", raw).replace(b"level: 1B", b"level: 1A"),
        "GNI1B_2008-02-01_C_04.txt": as_text("GNV1B", inertial),
        "GNV1B_2008-02-01_C_04.rpt": b"a report",
        "KBR1B_2008-02-01_Y_04.txt": as_text("KBR1B", ranging_records()),
        "SCA1B_2008-02-01_C_04.txt": as_text("SCA1B", records_of("SCA1B")),
    }
    for product, letter in [(p, n) for p in ("GPS1B", "GNV1B") for n in "CD"]:
        content = as_text(product, records_of(product, letter))
        members[f"folder/{product}_2008-02-01_{letter}_04.txt"] = content
    return members


@pytest.mark.parametrize("letter", "CD")
def test_of_a_tarball_each_twin_gets_its_own_members_once_and_the_common_ones(tarball, letter):
    content, twin = gzip.compress(write_tar(tarball.items())), satellite_named(f"grace-{letter}")
    for role, member in [
        (roles.OBSERVATIONS, f"GPS1B_2008-02-01_{letter}_04.txt"),
        (roles.REFERENCE, f"GNV1B_2008-02-01_{letter}_04.txt"),
        (roles.TWIN_RANGES, "KBR1B_2008-02-01_Y_04.txt"),
    ]:
        assert [part.files for part in read_parts(role, "day", content, twin)] == [f"day:{member}"]


def test_a_tarball_says_what_is_missing(tarball):
    content = write_tar(tarball.items())
    with pytest.raises(InputError, match=r"day: .* no SCA1B of grace-d, only of GRACE C"):
        read_parts(roles.ATTITUDE, "day", content, satellite_named("grace-d"))
    with pytest.raises(InputError, match="no GPS1B of grace-a, only of GRACE C and GRACE D"):
        read_parts(roles.OBSERVATIONS, "day", content, satellite_named("grace-a"))
    with pytest.raises(InputError, match="no VGN1B or VSL1B, only GNI1B, GNV1B"):
        read_parts(roles.OFFSETS, "day", content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_tarball_that_is_cut_between_members_is_refused(pack):
    content = write_tar([("a", b"x" * 512), ("b", b"x" * 512)])
    for damaged in (content[:1024], content[:1030], content[:1024] + b"?" + content[1025:]):
        with pytest.raises(InputError, match="cut or damaged"):
            read("observations", pack(damaged))


@pytest.mark.parametrize(("role", "product"), [("reference", "GNI1B"), ("observations", "GPS1A")])
def test_look_alikes_are_refused_as_what_they_are(tarball, role, product):
    with pytest.raises(InputError, match=f"this is Level-1B {product}"):
        read(role, tarball[f"{product}_2008-02-01_C_04.txt"])


@TWINS
def test_gps1b_equals_jpls_rinex(data, letter):
    binary, rinex = (
        load(roles.OBSERVATIONS, data / f"grace-l1b/GPS1B_2003-09-14_{letter}_00.{s}")
        for s in ("dat", "rnx")
    )
    for name in ("time_ns", "prn", "strength", "lost_lock"):
        assert getattr(binary, name).tolist() == getattr(rinex, name).tolist()
    for name in ("code1_m", "code2_m", "phase1_m", "phase2_m", "phase_ca_m"):
        assert_allclose(getattr(binary, name), getattr(rinex, name), atol=5.1e-4, rtol=0)


def test_records_may_omit_values_and_the_second_antenna_is_left_out():
    content = samples()["GPS1B"][1]
    start = content.index(b"END OF HEADER") + 81
    records = read_records(Source("", content))[0].copy()
    records["products"][1], records["antenna"][2] = (
        0x0FFF & ~0b10,
        2,
    )  # no P1; the occultation antenna
    parts = [record.tobytes() for record in records]
    parts[1] = parts[1][:22] + parts[1][30:]
    obs = read("observations", content[:start] + b"".join(parts))
    assert len(obs) == len(records) - 1
    assert [(why, count) for why, _, count in obs.origins[0].skipped] == [("other antenna", 1)]
    assert obs.code1_m[obs.civil_code].tolist() == [records["ca"][1]]
    assert sorted(obs.code2_m) == sorted(np.delete(records["p2"], 2))
