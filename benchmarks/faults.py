"""Faults of receivers and of files, put into real observations."""

from dataclasses import replace

import numpy as np

from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import changes, run_bounds
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M

SLIPS = [(1, 1), (9, 7), (77, 60), (1, 0), (0, 1), (-1, -1), (4, 3), (5, 4), (-2, -2), (1000, -300)]


def with_faults(text: str, seed: int, slips: int = 40, blunders: int = 80) -> str:
    """Return the text of a RINEX 2 file with unflagged cycle slips and code blunders added.

    The file must have the types L1 L2 P1 P2 C1. A slip lasts for the rest of the file. Blunders are
    of 10 m to 300 km, on P1 or P2.
    """
    lines = text.split("\n")
    row = next(i for i, line in enumerate(lines) if "END OF HEADER" in line) + 1
    records = []  # row and satellite
    while lines[row].strip():
        count = int(lines[row][29:32])
        records += [(row + 1 + i, lines[row][32 + 3 * i : 35 + 3 * i]) for i in range(count)]
        row += 1 + count

    def add_to_field(row: int, field: int, amount: float) -> None:
        """Add an amount to one observation in a line of the file."""
        line = lines[row]
        at = 16 * field
        lines[row] = f"{line[:at]}{float(line[at : at + 14]) + amount:14.3f}{line[at + 14 :]}"

    random = np.random.default_rng(seed)
    for number, first in enumerate(random.choice(len(records), slips, replace=False)):
        for row, satellite in records[first:]:
            if satellite == records[first][1]:
                for field, cycles in enumerate(SLIPS[number % len(SLIPS)]):
                    add_to_field(row, field, cycles)
    for index, size_m in zip(
        random.choice(len(records), blunders), np.geomspace(10, 3e5, blunders), strict=True
    ):
        add_to_field(records[index][0], int(random.integers(2, 4)), random.choice([-1, 1]) * size_m)
    return "\n".join(lines)


def with_slips(obs: Observations, seed: int, slips: int = 40) -> Observations:
    """Return the observations with random unflagged cycle slips added, each lasting to the end."""
    cycles = np.zeros((len(obs), 2))
    for number, row in enumerate(
        np.random.default_rng(seed).choice(len(obs), slips, replace=False)
    ):
        later = (obs.prn == obs.prn[row]) & (obs.time_ns >= obs.time_ns[row])
        cycles[later] += SLIPS[number % len(SLIPS)]
    return replace(
        obs,
        phase1_m=obs.phase1_m + cycles[:, 0] * L1_WAVELENGTH_M,
        phase2_m=obs.phase2_m + cycles[:, 1] * L2_WAVELENGTH_M,
    )


def with_channels(obs: Observations, channels: int) -> Observations:
    """Return the observations of only the `channels` lowest PRNs at each epoch."""
    order = np.lexsort((obs.prn, obs.time_ns))
    channel = np.arange(len(obs)) - run_bounds(changes(obs.time_ns[order]))[0]
    return obs.take(np.sort(order[channel < channels]))


def relevelled(obs: Observations, boundary_ns: int) -> Observations:
    """Return the observations as if they came from two files that meet at `boundary_ns`.

    In the second file, each satellite's phases are shifted to start at its first codes.
    """
    later = obs.time_ns >= boundary_ns
    first, _ = run_bounds(changes(obs.prn, later))
    return replace(
        obs,
        phase1_m=obs.phase1_m + later * np.nan_to_num(obs.code1_m - obs.phase1_m)[first],
        phase2_m=obs.phase2_m + later * np.nan_to_num(obs.code2_m - obs.phase2_m)[first],
        file_start_ns=np.where(later, boundary_ns, obs.file_start_ns),
    )
