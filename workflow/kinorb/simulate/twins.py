"""The range between the twins, and all their Level-1B files of a day."""

from collections.abc import Sequence

import numpy as np

from kinorb.formats.level1b_layouts import LAYOUTS, Records
from kinorb.formats.level1b_write import write_level1b, write_level1b_text
from kinorb.formats.records import SIMULATED
from kinorb.geodesy.arrays import Scalars, dot, length, unit
from kinorb.geodesy.time import DAY_NS, J2000_NS, MINUTE_NS, SECOND_NS, iso
from kinorb.models.satellites import Satellite
from kinorb.simulate import receiver, truth
from kinorb.simulate.chance import normal, uniform, wander

_BREAKS_A_DAY = 1.5
_STEP_S = 5
_HORNS_M = 2.945  # from both centres of mass to the antennas, about as on GRACE


def level1b_members(
    twins: Sequence[Satellite],
    day_ns: int,
    span_ns: tuple[int, int],
    since_ns: int,
    *,
    half_cycles: bool = False,
) -> list[tuple[str, bytes]]:
    """Return the name and content of each file in a day's Level-1B tarball of both twins.

    The files hold records over `span_ns`. The twin that flies backwards at `since_ns` leads.
    `day_ns` gives only the date in their names. With `half_cycles`, half a cycle is added to the
    phases of random tracks.
    """
    follow_on = twins[0].mission == "grace-fo"
    step_s, spare_s = (1, 0) if follow_on else (5, 60)
    orbits = [truth.twin_orbit(twin, since_ns) for twin in twins]
    files = {}
    for twin, orbit in zip(twins, orbits, strict=True):
        gps = receiver.gps1b(twin, orbit, span_ns, half_cycles=half_cycles)
        files["GPS1B", twin.level1b_letter] = receiver.level_phases(gps)
        files["GNV1B", twin.level1b_letter] = receiver.gnv1b(twin, orbit, span_ns, step_s, spare_s)
        files["SCA1B", twin.level1b_letter] = receiver.sca1b(twin, orbit, span_ns, step_s)
    files["KBR1B", "Y" if follow_on else "X"] = kbr1b(orbits, span_ns)

    release, ending, write = (
        ("04", "txt", write_level1b_text) if follow_on else ("02", "dat", write_level1b)
    )
    members = []
    for (product, letter), records in files.items():
        stem = f"{product}_{iso(day_ns)[:10]}_{letter}_{release}"
        name = f"{stem}.{ending}"
        members.append((name, write(product, records, name=name, agency=SIMULATED)))
        members.append((f"{stem}.rpt", f"{name} {len(records)}\n".encode()))
    return members


def kbr1b(orbits: Sequence[truth.Kepler], span_ns: tuple[int, int]) -> Records:
    """Simulate the biased K-band range between two orbits, as KBR1B records.

    A phase break loses a minute of data, is flagged, and starts a new bias. Each midnight starts a
    new bias too, without a flag.
    """
    days_ns = span_ns[0] - span_ns[0] % DAY_NS, span_ns[1]
    time_ns = np.arange(*days_ns, _STEP_S * SECOND_NS)
    lost = uniform("phase break", time_ns // MINUTE_NS) < _BREAKS_A_DAY * MINUTE_NS / DAY_NS
    relocked = np.append(False, lost[:-1])
    segment_start_ns = np.maximum.accumulate(time_ns * (relocked | (time_ns % DAY_NS == 0)))
    kept = ~lost & (time_ns >= span_ns[0])
    time_ns = time_ns[kept]
    bias_m = 1e5 * normal("range bias", segment_start_ns[kept])

    (first_m, first_m_s), (second_m, second_m_s) = (orbit.state(time_ns) for orbit in orbits)
    rate_m_s = dot(unit(first_m - second_m), first_m_s - second_m_s)
    light_time_m: Scalars = -7e-4 * rate_m_s  # the rate times the light time
    antenna_m = _HORNS_M + 2e-5 * wander("pointing", time_ns, 600)
    measured_m = length(first_m - second_m) - light_time_m - antenna_m

    records = np.zeros(len(time_ns), LAYOUTS["KBR1B"])
    records["second"] = (time_ns - J2000_NS) // SECOND_NS
    records["flags"] = relocked[kept]
    records["range"][:, 0] = measured_m + bias_m + 2e-6 * normal("ranging", time_ns)
    records["range"][:, 1] = rate_m_s
    records["snr"] = 700
    records["light_time"][:, 0] = light_time_m
    records["antenna"][:, 0] = antenna_m
    return records
