import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.formats import level1b
from kinorb.formats.source import Source
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, open_sources
from tests.support.files import read
from tests.support.samples import samples

TWINS = pytest.mark.parametrize("letter", "AB")


@TWINS
@pytest.mark.parametrize("product", ["GPS1B", "GNV1B", "SCA1B", "VGN1B", "VSL1B"])
def test_binary_files_hold_the_values_of_jpls_text(data, product, letter):
    stem = data / "grace-l1b" / f"{product}_2003-09-14_{letter}_00"
    lines = stem.with_suffix(".asc").read_text().split("END OF HEADER")[1].strip().split("\n")
    for suffix in (".dat", ".asc"):
        records, _ = level1b.read_records(*open_sources(stem.with_suffix(suffix)))
        for record, line in zip(records, lines, strict=True):
            values = [
                (name, value) for name in records.dtype.names for value in np.ravel(record[name])
            ]
            for (name, value), word in zip(values, line.split(), strict=True):
                if isinstance(value, bytes):
                    assert value.decode() == word
                else:
                    expected = int(word, 2) if name in ("flags", "products") else float(word)
                    assert value == pytest.approx(expected, rel=1e-15)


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


def test_records_may_lack_values_and_the_second_antenna_is_left_out():
    content = samples()["GPS1B"][1]
    start = content.index(b"END OF HEADER") + 81
    records = level1b.read_records(Source("", content))[0].copy()
    records["products"][1], records["antenna"][2] = (
        0x0FFF & ~0b10,
        2,
    )  # no P1; the occultation antenna
    parts = [record.tobytes() for record in records]
    parts[1] = parts[1][:22] + parts[1][30:]
    obs = read("observations", content[:start] + b"".join(parts))
    assert len(obs) == len(records) - 1
    assert obs.code1_m[obs.civil_code].tolist() == [records["ca"][1]]
    assert sorted(obs.code2_m) == sorted(np.delete(records["p2"], 2))
