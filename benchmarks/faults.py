"""Unflagged slips and code blunders, put into a RINEX 2 file of the types L1 L2 P1 P2 C1."""

import numpy as np

SLIPS = [(1, 1), (9, 7), (77, 60), (1, 0), (0, 1), (-1, -1), (4, 3), (5, 4), (-2, -2), (1000, -300)]


def with_faults(text: str, seed: int, slips: int = 40, blunders: int = 80) -> str:
    """A slip lasts for the rest of the file. Blunders are of 10 m to 300 km, on P1 or P2."""
    lines = text.split("\n")
    row = next(i for i, line in enumerate(lines) if "END OF HEADER" in line) + 1
    records = []  # row and satellite
    while lines[row].strip():
        count = int(lines[row][29:32])
        records += [(row + 1 + i, lines[row][32 + 3 * i : 35 + 3 * i]) for i in range(count)]
        row += 1 + count

    def add(row: int, field: int, amount: float) -> None:
        line, at = lines[row], 16 * field
        lines[row] = f"{line[:at]}{float(line[at : at + 14]) + amount:14.3f}{line[at + 14 :]}"

    random = np.random.default_rng(seed)
    for number, first in enumerate(random.choice(len(records), slips, replace=False)):
        for row, satellite in records[first:]:
            if satellite == records[first][1]:
                for field, cycles in enumerate(SLIPS[number % len(SLIPS)]):
                    add(row, field, cycles)
    for index, size_m in zip(
        random.choice(len(records), blunders), np.geomspace(10, 3e5, blunders), strict=True
    ):
        add(records[index][0], int(random.integers(2, 4)), random.choice([-1, 1]) * size_m)
    return "\n".join(lines)
