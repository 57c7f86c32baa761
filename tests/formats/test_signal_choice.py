"""Of two signals on one frequency, each pass keeps to the steadier."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.formats.level1b_records import read_records
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.records import CA_MODE, signal_names
from kinorb.formats.source import Source
from kinorb.geodesy.constants import L1_WAVELENGTH_M
from kinorb.geodesy.time import MINUTE_NS, SECOND_NS
from tests.support import scene
from tests.support.files import Rinex, read

pytestmark = pytest.mark.filterwarnings("error")
TYPES = ["L1W", "L1C", "L2W", "L2L", "C1W", "C1C", "C2W", "C2L"]
EPOCHS = 60  # in a pass
PATCHY = {at for at in range(EPOCHS) if at % 20 >= 15}


def read_passes(*faults, types=TYPES, version=3.04):
    """Read a pass of G05 for each dict, which has the epochs that a type misses.

    Under a type's name with "!", it has those at which the type loses lock.
    """
    epochs = []
    for number, fault in enumerate(faults):
        for at in range(EPOCHS):
            record = {
                name: f"{2e7 + index / 4:14.3f}{int(at in fault.get(name + '!', ()))}7"
                for index, name in enumerate(types)
                if at not in fault.get(name, ())
            }
            time_ns = scene.DAY + 90 * number * MINUTE_NS + 10 * at * SECOND_NS
            epochs.append((time_ns, {"G05": record}))
    return read("observations", Rinex(version, types, epochs).text())


def names(observable, pairs):
    """Return the pairs of signals that each pass has."""
    return [
        {" ".join(signal_names(observable, pair)) for pair in one}
        for one in pairs.reshape(-1, EPOCHS).tolist()
    ]


@pytest.mark.parametrize(
    ("fault", "phases", "codes"),
    [
        ({}, "L1W L2W", "C1W C2W"),
        ({"L2W": PATCHY, "C2W": PATCHY}, "L1W L2L", "C1W C2L"),
        ({"L2L": PATCHY, "C2L": PATCHY}, "L1W L2W", "C1W C2W"),
        ({"L1W": PATCHY}, "L1C L2W", "C1W C2W"),
        ({"C1W": PATCHY}, "L1W L2W", "C1C C2W"),
        ({"L2W": {30}}, "L1W L2L", "C1W C2W"),
        ({"L2W!": {20, 40}}, "L1W L2L", "C1W C2W"),
        ({"L1C!": {20, 40}}, "L1W L2W", "C1W C2W"),
    ],
)
def test_the_steadier_signal_serves_the_whole_pass(fault, phases, codes):
    obs = read_passes(fault)
    assert (names("L", obs.signals), names("C", obs.code_signals)) == ([{phases}], [{codes}])
    assert not obs.lost_lock.any()
    assert np.ptp([obs.phase1_m, obs.phase2_m, obs.code1_m, obs.code2_m], axis=1).max() == 0


def test_a_signal_that_is_acquired_a_little_later_is_still_preferred():
    obs = read_passes({"L2W": {0, 1}})
    assert [signal_names("L", pair)[1] for pair in obs.signals] == ["L2L"] * 2 + ["L2W"] * 58


def test_each_pass_is_judged_alone_and_a_draw_goes_to_the_files_steadier_signal():
    obs = read_passes({"L2W": PATCHY}, {"L2W": PATCHY}, {}, {"L2L": PATCHY})
    assert names("L", obs.signals) == [{"L1W L2L"}] * 3 + [{"L1W L2W"}]


def test_a_patchy_ca_phase_of_rinex_2_is_not_offered():
    obs = read_passes({}, types=["L1", "L2", "P1", "P2", "LA"], version=2.11)
    assert_allclose(obs.phase_ca_m - obs.phase1_m, L1_WAVELENGTH_M, atol=1e-6)
    obs = read_passes({"LA": PATCHY}, types=["L1", "L2", "P1", "P2", "LA"], version=2.11)
    assert np.isnan(obs.phase_ca_m).all()


def test_gps1b_keeps_to_the_steadier_channel():
    whole = read_records(Source("", scene.level1b("GPS1B")))[0]

    def read_with_gaps(*fields):
        records = whole.copy()
        for name in fields:
            records[name][records["second"] % 40 == 0] = 0
        return read("observations", write_level1b("GPS1B", records, name="any", agency="any"))

    obs = read_with_gaps("phase1", "p1")
    assert set(obs.signals // 8) == set(obs.code_signals // 8) == {CA_MODE}
    obs = read_with_gaps("phase_ca", "ca")
    assert np.isnan(obs.phase_ca_m).all()
    assert set(obs.signals // 8) == {0}
