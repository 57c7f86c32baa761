import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.formats.source import write_tar
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS, parse_time, sampling_ns
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.kband import kband_table
from kinorb.pipeline.loading import load
from kinorb.settings import KBand
from kinorb.simulate import receiver, twins
from tests.support import scene

WAVELENGTHS_M = {"phase_ca": L1_WAVELENGTH_M, "phase1": L1_WAVELENGTH_M, "phase2": L2_WAVELENGTH_M}


def test_a_days_phases_start_at_their_codes_and_so_jump_by_whole_cycles_at_midnight():
    midnight_ns = scene.DAY + DAY_NS
    before, after = (
        receiver.gps1b(scene.TWIN, scene.ORBIT, (start_ns, start_ns + HOUR_NS))
        for start_ns in (midnight_ns - HOUR_NS, midnight_ns)
    )
    filed = receiver.level_phases(after)
    first = filed["second"] == filed["second"][0]
    assert not filed["flags"][first & np.isin(filed["prn"], before["prn"][-5:])].any()
    for (phase, wavelength_m), code in zip(WAVELENGTHS_M.items(), ["ca", "p1", "p2"], strict=True):
        assert (np.abs(filed[phase] - filed[code])[first] < wavelength_m).all()
        cycles = (filed[phase] - after[phase]) / wavelength_m
        assert_allclose(cycles, np.rint(cycles), atol=1e-6)
        assert np.abs(cycles[first]).max() > 5


def test_half_cycles_are_constant_over_a_track():
    whole, halved = (
        receiver.gps1b(scene.TWIN, scene.ORBIT, scene.SPAN, 30, half) for half in (0, 1)
    )
    order = np.argsort(whole["prn"], kind="stable")
    same_track = (np.diff(whole["prn"][order]) == 0) & (whole["flags"][order][1:] == 0)
    for phase, wavelength_m in WAVELENGTHS_M.items():
        cycles = ((halved[phase] - whole[phase]) / wavelength_m).round(5)[order]
        assert set(cycles) == {0, 0.5}
        assert not np.diff(cycles)[same_track].any()


@pytest.mark.parametrize(
    ("letters", "date", "names", "step_s"),
    [
        ("ab", "2008-02-01", "GPS1B_2008-02-01_A_02.dat KBR1B_2008-02-01_X_02.dat", 5),
        ("cd", "2020-01-01", "GNV1B_2020-01-01_D_04.txt KBR1B_2020-01-01_Y_04.txt", 1),
    ],
)
def test_a_tarball_has_each_missions_files(tmp_path, letters, date, names, step_s):
    pair, day_ns = [satellite_named(f"grace-{letter}") for letter in letters], parse_time(date)
    members = twins.level1b_members(pair, day_ns, (day_ns, day_ns + HOUR_NS // 2), day_ns)
    assert set(names.split()) < set(dict(members))
    (tar := tmp_path / "day.tar").write_bytes(write_tar(members))
    orbits = [load(roles.REFERENCE, tar, twin) for twin in pair]
    parts = [orbits[0], load(roles.ATTITUDE, tar, pair[0]), load(roles.OBSERVATIONS, tar, pair[1])]
    assert [sampling_ns(part.time_ns) / SECOND_NS for part in parts] == [step_s, step_s, 10]
    assert all(part.origins[0].simulated for part in parts)
    table = kband_table(*orbits, load(roles.TWIN_RANGES, tar), KBand())
    assert table.metadata["summary"]["rms_before_m"] < 1e-5
    assert table.metadata["summary"]["used"] > 330
