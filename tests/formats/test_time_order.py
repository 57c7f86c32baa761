"""Time that runs backwards, in every format that holds a series."""

import re
from dataclasses import replace

import numpy as np
import pytest

from kinorb import InputError, KinorbWarning
from kinorb.formats.level1b_records import read_records
from kinorb.formats.level1b_write import write_level1b, write_level1b_text
from kinorb.formats.rinex_clock import write_clocks
from kinorb.formats.source import Source
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.time import DAY_NS, MINUTE_NS, SECOND_NS, WEEK_NS, iso
from kinorb.simulate import truth
from tests.support import scene
from tests.support.files import Rinex, read, values_of
from tests.support.samples import orbex_text, ranging_records

pytestmark = pytest.mark.filterwarnings("error")
COUNT, STEP_NS = 20, 30 * SECOND_NS
START_NS = scene.SPAN[0]
TIME_NS = START_NS + STEP_NS * np.arange(COUNT)
AXES = truth.twin_axes(scene.TWIN, TIME_NS, *scene.ORBIT.state(TIME_NS))


def make_epoch_writer(opening, write):
    """Return a writer of epochs in any order and at any times, built on one that sorts them."""

    def write_in_order(order, time_ns):
        parts = [
            re.split(f"(?m)^(?={opening})", write(at, one), maxsplit=1)
            for at, one in zip(order, time_ns, strict=True)
        ]
        body = re.sub(r"(?m)^(EOF|-EPHEMERIS/DATA|%END_ORBEX)\n", "", "".join(p[1] for p in parts))
        return parts[0][0] + body + "".join(re.findall("EOF\n|%END_ORBEX\n", parts[0][1]))

    return write_in_order


def retime_epoch(rows, at, time_ns):
    rows = rows.take(rows.time_ns == np.unique(rows.time_ns)[at])
    return replace(rows, time_ns=np.full(len(rows), time_ns))


def make_level1b_writer(product, records, write=write_level1b):
    def write_in_order(order, time_ns):
        chosen = records[order]
        chosen["second"] = records["second"][0] + (time_ns - START_NS) // SECOND_NS
        return write(product, chosen, name="any", agency="any")

    return write_in_order


def table(order, time_ns):
    angles = 0.01 * order
    lines = [
        f"{iso(t)} {np.cos(a)} {np.sin(a)} 0.0 0.0" for t, a in zip(time_ns, angles, strict=True)
    ]
    return "\n".join(["# time_scale: GPS", "# frame: inertial", *lines])


@pytest.fixture(scope="module")
def writers():
    span = (START_NS, START_NS + COUNT * STEP_NS)
    obs = scene.observations(span)
    orbits, clocks = read("orbits", scene.orbit_text()), read("clocks", scene.clock_text())
    orbits, clocks = orbits.take(orbits.satellite < "G04"), clocks.take(clocks.prn < 4)
    clocks = replace(clocks, offset_s=1e-11 * (clocks.time_ns - START_NS) / SECOND_NS)
    about = {"frame": "IGS05", "orbit_type": "FIT", "comments": []}
    gnv1b, sca1b = (read_records(Source("", scene.level1b(p, span)))[0] for p in ("GNV1B", "SCA1B"))
    by_epoch = {
        "rinex2": ("observations", " [08]8 ", lambda *at: Rinex.of(retime_epoch(obs, *at)).text()),
        "rinex3": ("observations", "> ", lambda *at: Rinex.of(retime_epoch(obs, *at), 3.04).text()),
        "sp3": (
            "orbits",
            r"\* ",
            lambda *at: write_sp3(retime_epoch(orbits, *at), **about).decode(),
        ),
        "clock": (
            "clocks",
            "AS ",
            lambda *at: write_clocks(retime_epoch(clocks, *at), antex="", comment="").decode(),
        ),
        "orbex": ("gps_attitude", "## ", lambda at, t: orbex_text(t[None], AXES[[at]], "G01")),
    }
    return {name: (role, make_epoch_writer(*how)) for name, (role, *how) in by_epoch.items()} | {
        "table": ("attitude", table),
        "GNV1B": ("reference", make_level1b_writer("GNV1B", gnv1b)),
        "SCA1B": ("attitude", make_level1b_writer("SCA1B", sca1b, write_level1b_text)),
        "KBR1B": ("twin_ranges", make_level1b_writer("KBR1B", ranging_records(START_NS, COUNT))),
    }


@pytest.fixture(
    params=["rinex2", "rinex3", "sp3", "clock", "orbex", "table", "GNV1B", "SCA1B", "KBR1B"]
)
def read_as(request, writers):
    """Return a function that writes the epochs in `order`, at any times, and reads them back."""
    role, write = writers[request.param]

    def values(order, time_ns=None):
        time_ns = TIME_NS[order] if time_ns is None else time_ns
        rows = read(role, write(np.array(order), time_ns))
        return {key: value for key, value in values_of(rows).items() if key != "step_ns"}

    return values


EVERY = list(range(COUNT))


def test_records_that_only_stand_in_another_order_are_sorted_in_silence(read_as):
    clean, shuffled = read_as(EVERY), np.random.default_rng(1).permutation(COUNT).tolist()
    swapped, overlapping = [*EVERY[:5], 6, 5, *EVERY[7:]], EVERY[:12] + EVERY[8:]
    for order in (EVERY[::-1], EVERY[10:] + EVERY[:10], swapped, overlapping, shuffled):
        assert read_as(order) == clean


@pytest.mark.parametrize(
    "shifts_ns", [{0: DAY_NS}, {7: -DAY_NS}, {7: 3 * STEP_NS}, {5: STEP_NS, 6: -STEP_NS}]
)
def test_an_epoch_with_a_wrong_time_is_named_and_left_out(read_as, shifts_ns):
    time_ns = TIME_NS + [shifts_ns.get(at, 0) for at in EVERY]
    with pytest.warns(KinorbWarning, match="the-file: time runs backwards, from 2008-"):
        found = read_as(EVERY, time_ns)
    assert found == read_as([at for at in EVERY if at not in shifts_ns])


@pytest.mark.parametrize("strays", [[0], [7, 8], [18, 19]])
@pytest.mark.parametrize("weeks", [-1024, 1])
def test_stray_dates_are_named_and_left_out(read_as, strays, weeks):
    time_ns = TIME_NS + weeks * WEEK_NS * np.isin(EVERY, strays)
    epochs = "1 epoch" if len(strays) == 1 else "2 epochs"
    named = rf"the-file: {epochs} dated far from the others \({iso(time_ns[strays[0]])[:10]}"
    with pytest.warns(KinorbWarning, match=named):
        found = read_as(EVERY, time_ns)
    assert found == read_as([at for at in EVERY if at not in strays])


def test_a_date_that_does_not_advance_at_midnight_is_refused(read_as):
    with pytest.raises(InputError, match="the-file: time runs backwards"):
        read_as(EVERY, TIME_NS - DAY_NS * (np.arange(COUNT) >= 10))


@pytest.mark.parametrize("midnight", ["2008  2  1 24  0", "2008  2  2 24  0"])
@pytest.mark.parametrize("minutes_after", [1, 60])
def test_hour_24_is_the_midnight_between_its_neighbours(midnight, minutes_after):
    days = [read("orbits", scene.orbit_text(scene.DAY + n * DAY_NS)) for n in (0, 1)]
    end_ns = scene.DAY + DAY_NS + minutes_after * MINUTE_NS
    orbits = days[0].merge(days).between(end_ns - 120 * MINUTE_NS, end_ns)
    clean = write_sp3(orbits, frame="IGS05", orbit_type="FIT", comments=[]).decode()
    odd = clean.replace("*  2008  2  2  0  0", f"*  {midnight}")
    assert odd != clean
    assert values_of(read("orbits", odd)) == values_of(read("orbits", clean))
