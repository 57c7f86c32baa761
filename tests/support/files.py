"""Reading from bytes, and a RINEX writer for fixtures."""

from dataclasses import dataclass, field

import numpy as np

from kinorb.formats.source import unpack
from kinorb.geodesy.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from kinorb.geodesy.time import SECOND_NS, to_datetime
from kinorb.pipeline import roles
from kinorb.pipeline.loading import merge_parts


def read(role, content, name="the-file"):
    content = content.encode() if isinstance(content, str) else content
    return merge_parts(roles.ROLES[role], roles.ROLES[role].parse(name, unpack(name, content)))


def values_of(record):
    """Everything but the file's name and hash, in a form that == compares."""
    if isinstance(record, np.ndarray):
        return (
            np.nan_to_num(record, nan=-1e99).tolist()
            if record.dtype.kind == "f"
            else record.tolist()
        )
    if isinstance(record, dict):
        return {k: values_of(v) for k, v in record.items() if k not in ("origin", "origins")}
    if isinstance(record, list | tuple):
        return [values_of(one) for one in record]
    return values_of(vars(record)) if hasattr(record, "__dict__") else record


def header_line(content, label):
    return f"{content:60}{label}"


@dataclass
class Rinex:
    """Epochs are (time, {satellite: {type: text of 16 columns}}), or lists of ready lines."""

    version: float = 2.11
    types: list = field(default_factory=lambda: ["L1", "L2", "P1", "P2"])
    epochs: list = field(default_factory=list)
    marker: str = "GRACE A"
    header: list = field(default_factory=list)

    @classmethod
    def of(cls, obs, version=2.11, names=None):
        names = names or (["L1", "L2", "P1", "P2"] if version < 3 else ["L1W", "L2W", "C1W", "C2W"])
        columns = (
            obs.phase1_m / L1_WAVELENGTH_M,
            obs.phase2_m / L2_WAVELENGTH_M,
            obs.code1_m,
            obs.code2_m,
        )
        epochs = {}
        for i in np.lexsort([obs.prn, obs.time_ns]).tolist():
            digits = f"{4 + obs.lost_lock[i]}{obs.strength[i] or ' '}"
            values = {
                n: f"{c[i]:14.3f}{digits}"
                for n, c in zip(names, columns, strict=True)
                if c[i] == c[i]
            }
            epochs.setdefault(int(obs.time_ns[i]), {})[f"G{obs.prn[i]:02d}"] = values
        return cls(version, list(names), list(epochs.items()))

    def type_lines(self, types):
        if self.version < 3:
            return [
                header_line(
                    f"{len(types) if at == 0 else '':6}"
                    + "".join(f"{t:>6}" for t in types[at : at + 9]),
                    "# / TYPES OF OBSERV",
                )
                for at in range(0, len(types), 9)
            ]
        return [
            header_line(
                (f"{system}  {len(types):3d}" if at == 0 else " " * 6)
                + "".join(f" {t}" for t in types[at : at + 13]),
                "SYS / # / OBS TYPES",
            )
            for system in "CEGR"
            for at in range(0, len(types), 13)
        ]

    def event(self, flag, lines):
        start = " " * 28 if self.version < 3 else ">".ljust(31)
        return [
            f"{start}{flag}{len(lines):3d}",
            *lines,
        ]

    def epoch_lines(self, time_ns, records, types=None, flag=0):
        t, second = to_datetime(time_ns - time_ns % SECOND_NS), time_ns % (60 * SECOND_NS) / 1e9
        cells = {
            name: [values.get(one, " " * 16) for one in types or self.types]
            for name, values in records.items()
        }
        if self.version >= 3:
            start = f"> {t:%Y %m %d %H %M}{second:11.7f}  {flag}{len(records):3d}"
            return [start, *(name + "".join(row) for name, row in cells.items())]
        names = list(records)
        lines = [f" {t:%y %m %d %H %M}{second:11.7f}  {flag}{len(names):3d}" + "".join(names[:12])]
        lines += [" " * 32 + "".join(names[at : at + 12]) for at in range(12, len(names), 12)]
        return lines + [
            "".join(row[at : at + 5]) for row in cells.values() for at in range(0, len(row), 5)
        ]

    def text(self):
        lines = [
            header_line(f"{self.version:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
            header_line("a comment", "COMMENT"),
            header_line(self.marker, "MARKER NAME"),
            *self.type_lines(self.types),
            *self.header,
            header_line("", "END OF HEADER"),
        ]
        for epoch in self.epochs:
            lines += epoch if isinstance(epoch, list) else self.epoch_lines(*epoch)
        return "\n".join([*lines, ""])
