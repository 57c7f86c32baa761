"""Two simulated hours of GRACE-A, as files that a test may change before it solves them."""

from functools import cache

import numpy as np

import kinorb
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.records import SIMULATED, Ephemeris
from kinorb.geodesy.arrays import length
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.simulate import products, receiver, truth, twins
from tests.support.files import Rinex, read

DAY = parse_time("2008-02-01")
SPAN = (DAY + 4 * HOUR_NS, DAY + 6 * HOUR_NS)
TWIN = satellite_named("grace-a")
ORBIT = truth.twin_orbit(TWIN, DAY)

OTHER_ORBIT = truth.twin_orbit(satellite_named("grace-b"), DAY)


@cache
def twin_ranges(span_ns=SPAN):
    records = twins.kbr1b([ORBIT, OTHER_ORBIT], span_ns)
    return write_level1b("KBR1B", records, name="KBR1B", agency=SIMULATED)


def true_orbit(orbit=ORBIT, span_ns=SPAN, step_s=30):
    time_ns = np.arange(*span_ns, step_s * SECOND_NS)
    position_m, unknown = orbit.state(time_ns)[0], np.full(len(time_ns), np.nan)
    return Ephemeris(
        time_ns=time_ns,
        satellite=np.full(len(time_ns), "L00"),
        position_m=position_m,
        velocity_m_s=position_m * np.nan,
        clock_s=unknown,
        manoeuvre=np.zeros(len(time_ns), dtype=bool),
        step_ns=np.full(len(time_ns), step_s * SECOND_NS),
    )


@cache
def level1b(product, span_ns=SPAN, *more):
    instrument = getattr(receiver, product.lower())
    return write_level1b(
        product, instrument(TWIN, ORBIT, span_ns, *more), name=product, agency=SIMULATED
    )


@cache
def orbit_text(day_ns=DAY):
    return products.orbit_file(day_ns, "igs05").decode()


@cache
def clock_text(span_ns=SPAN):
    """The header, and the records of the hours around the span."""
    days = [
        products.clock_file(day * DAY_NS, "igs05")
        for day in range(span_ns[0] // DAY_NS, span_ns[1] // DAY_NS + 1)
    ]
    clocks = [read("clocks", day) for day in days]
    clocks = (
        type(clocks[0]).merge(clocks).between(span_ns[0] - HOUR_NS // 4, span_ns[1] + HOUR_NS // 4)
    )
    return products.write_clocks(clocks, antex="igs05.atx", comment=SIMULATED).decode()


def observations(span_ns=SPAN, *more):
    return read("observations", level1b("GPS1B", span_ns, *more))


def error_m(orbit):
    """Of each usable position, from the truth."""
    time_ns = orbit["time_gps"].view(np.int64)
    return length(positions(orbit) - ORBIT.state(time_ns)[0])[orbit["usable"]]


def positions(orbit):
    return np.column_stack([orbit[f"{axis}_m"] for axis in "xyz"])


class Scene:
    def __init__(self, folder):
        self.folder = folder
        self.contents = {
            "obs": Rinex.of(observations()).text(),
            "orbits": orbit_text(),
            "clocks": clock_text(),
            "antex": products.antex_file("igs05"),
            "attitude": level1b("SCA1B"),
        }

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def files(self, **changed):
        """A list of contents gives a list of files; None leaves the role out."""
        files = {}
        for role, content in (self.contents | changed).items():
            if isinstance(content, list):
                files[role] = [self.write(f"{role}{i}", one) for i, one in enumerate(content)]
            elif content is not None:
                files[role] = self.write(role, content)
        return files

    def solve(self, **changed):
        options = {key: changed.pop(key) for key in list(changed) if key not in self.contents}
        return kinorb.solve_orbit(**{"satellite": "grace-a"} | self.files(**changed) | options)
