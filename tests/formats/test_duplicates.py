"""Records that appear twice: repeats pass in silence, and conflicts are named."""

from dataclasses import replace

import numpy as np
import pytest

from kinorb import InputError, KinorbWarning
from kinorb.formats.antex import write_antex
from kinorb.formats.records import Origin
from kinorb.geodesy.time import DAY_NS, HOUR_NS, MINUTE_NS
from kinorb.simulate import truth
from tests.support import scene
from tests.support.files import Rinex, read, values_of
from tests.support.samples import samples

pytestmark = pytest.mark.filterwarnings("error")
# For each sample, a column and a change of it.
CHANGES = {
    "rinex3": ("code1_m", lambda values: values + 0.1),
    "GPS1B": ("phase2_m", lambda values: values + 0.1 * np.arange(1, len(values) + 1)),
    "sp3": ("position_m", lambda values: values + 0.02),
    "clock": ("offset_s", lambda values: values + 1e-10),
    "SCA1B": ("quaternion", lambda values: np.roll(values, 1, axis=1)),
    "orbex": ("quaternion", lambda values: np.roll(values, 1, axis=1)),
    "KBR1B": ("range_m", lambda values: values + 0.01 * np.arange(1, len(values) + 1)),
    "cstg": ("flight_s", lambda values: values + 1e-9),
}


def with_file_name(rows, file, **columns):
    return replace(rows, origins=(Origin(file, file),), **columns)


def two_versions(name):
    rows, (column, change) = read(*samples()[name]), CHANGES[name]
    return with_file_name(rows, "one"), with_file_name(
        rows, "two", **{column: change(getattr(rows, column))}
    )


@pytest.mark.parametrize("name", CHANGES)
def test_equal_repeats_are_no_conflict(name):
    one, _ = two_versions(name)
    for parts in ([one, with_file_name(one, "two")], [one.join([one, one])]):
        assert values_of(one.merge(parts)) == values_of(one)


@pytest.mark.parametrize("name", CHANGES)
def test_a_conflict_between_files_names_both(name):
    one, two = two_versions(name)
    with pytest.warns(KinorbWarning, match=r"one( and|,) two.* conflicting duplicates"):
        assert values_of(one.merge([two, one])) == values_of(one)


@pytest.mark.parametrize("name", sorted(CHANGES.keys() - {"cstg"}))
def test_a_record_that_its_own_file_contradicts_is_left_out_unless_another_file_has_it(name):
    one, two = two_versions(name)
    spoilt = with_file_name(one.join([two.take(np.array([1])), one]), "a")
    with pytest.warns(KinorbWarning, match="^a holds conflicting duplicates: 1 record"):
        assert values_of(one.merge([spoilt])) == values_of(one.take(np.arange(len(one)) != 1))
    with pytest.warns(KinorbWarning, match="^a holds conflicting duplicates"):
        assert values_of(one.merge([spoilt, one])) == values_of(one)


def test_new_levels_and_signs_are_no_conflict():
    obs, attitude, ranges = scene.observations(), *(read(*samples()[n]) for n in ("SCA1B", "KBR1B"))
    level_m = obs.prn + 7.0 * (obs.time_ns > scene.SPAN[0] + HOUR_NS)
    for rows, columns in [
        (obs, {"phase1_m": obs.phase1_m + level_m, "phase2_m": obs.phase2_m - level_m}),
        (attitude, {"quaternion": -attitude.quaternion}),
        (ranges, {"range_m": ranges.range_m + 1000}),
    ]:
        assert len(rows.merge([rows, with_file_name(rows, "two", **columns)])) == len(rows)


@pytest.mark.parametrize("overlap_ns", [1, 2 * MINUTE_NS, 6 * HOUR_NS])
def test_a_days_spill_over_is_no_conflict_and_loses(overlap_ns):
    first, second = (read("orbits", scene.orbit_text(scene.DAY + n * DAY_NS)) for n in (0, 1))
    spill = second.between(0, scene.DAY + DAY_NS + overlap_ns)
    first = first.between(0, scene.DAY + DAY_NS)
    longer = first.join([first, replace(spill, position_m=spill.position_m + 0.5)])
    assert values_of(first.merge([longer, second])) == values_of(first.merge([first, second]))


def test_a_gps_antenna_with_two_offsets_is_named():
    antenna = truth.gps_antenna(7)
    twice = [antenna, replace(antenna, offset_m=antenna.offset_m + 0.5)]
    with pytest.warns(KinorbWarning, match="conflicting duplicates: G07"):
        read("antex", write_antex(twice, model="X", comments=[]))


def test_a_station_with_two_positions_is_refused():
    lines = samples()["stations"][1].decode().split("\n")
    at = next(i for i, line in enumerate(lines) if "STAX" in line)
    lines.insert(at + 1, lines[at].replace("E+0", "E-0", 1))
    with pytest.raises(InputError, match=f"line {at + 2}: conflicting duplicates"):
        read("stations", "\n".join(lines))


def test_a_satellite_twice_in_a_rinex_epoch_is_named_and_left_out():
    rinex = Rinex(3.04, ["L1W", "C1W"])
    values = {"G05": (1, 2), "G 5": (1, 3), "G07": (4, 5), "G 7": (4, 5)}
    records = {
        name: {kind: f"{value:14.3f}  " for kind, value in zip(rinex.types, pair, strict=True)}
        for name, pair in values.items()
    }
    with pytest.warns(KinorbWarning, match=r"the-file holds conflicting .* of G05 \(2008-02-01"):
        obs = read("observations", replace(rinex, epochs=[(scene.DAY, records)]).text())
    assert (obs.prn.tolist(), obs.code1_m.tolist()) == ([7], [5])
