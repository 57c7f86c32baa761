"""Estimate a satellite's antenna map for a month.

A map outlives a change to a few of its arcs, so that one new day does not solve the month again.
Its header lists each arc with a fingerprint of its data, by which that is judged.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kinorb.archives.sources import Download
from kinorb.campaign.job import Job, Ledger, digest
from kinorb.campaign.jobs.solver_inputs import SolverInputs
from kinorb.pipeline import roles
from kinorb.pipeline.antenna_maps import ArcInputs, map_of_arcs
from kinorb.pipeline.files import publish, read_bytes
from kinorb.pipeline.roles import Role

_PROVISIONAL = "Provisional: made anew when any of its data changes."


@dataclass(frozen=True)
class EstimateMap(Job):
    month: str
    method: str
    satellite: str

    RULE = "estimate_antenna_map"
    OUTPUTS = ("{method}/{satellite}/antenna_maps/{month}.atx",)

    def _inputs(self, arc: str) -> SolverInputs:
        return SolverInputs(self.layout, self.method, self.satellite, arc)

    @property
    def arcs(self) -> list[str]:
        """Spread evenly over the month."""
        arcs = self.layout.months[self.month]
        count = min(self.layout.config.antenna_map_arcs, len(arcs))
        return [arcs[(2 * i + 1) * len(arcs) // (2 * count)] for i in range(count)]

    def needs(self) -> Sequence[Job]:
        return list(dict.fromkeys(job for arc in self.arcs for job in self._inputs(arc).needs()))

    def downloads(self) -> Sequence[Download]:
        return list(dict.fromkeys(one for arc in self.arcs for one in self._inputs(arc).antex))

    def roles(self) -> Sequence[Role[object]]:
        return [roles.ANTEX]

    def settings(self) -> object:
        return [self._inputs(self.arcs[0]).settings(), self.layout.config.antenna_map_arcs]

    def sources(self, ledger: Ledger) -> list[str | None]:
        """None: its data is judged arc by arc, in `is_made`."""
        return []

    def stamp(self, ledger: Ledger) -> str | None:
        return file_stamp(self.outputs[0]) if ledger.is_current(self) else None

    def is_made(self, ledger: Ledger) -> bool:
        if not super().is_made(ledger):
            return False
        content = read_bytes(self.outputs[0])
        if _checksum(content).encode() not in content:
            return False
        if _PROVISIONAL.encode() in content:
            return not self.is_older_than_its_data(ledger)
        same = [self._data(arc, ledger) == data for arc, data in self._recorded().items()]
        return 2 * sum(same) >= len(same)

    def is_older_than_its_data(self, ledger: Ledger) -> bool:
        return self._recorded() != {arc: self._data(arc, ledger) for arc in self.arcs}

    def _recorded(self) -> dict[str, str]:
        return dict(re.findall(r"(?m)^Arc (\S+) data (\w+)", self.outputs[0].read_text("latin-1")))

    def _data(self, arc: str, ledger: Ledger) -> str:
        if arc not in self.layout.arcs:
            return ""
        inputs = self._inputs(arc)
        return digest(*map(ledger.fingerprint, inputs.needs()), *map(ledger.identity, inputs.antex))

    def run(self, made_with: str) -> None:
        """From the arcs that can be solved. With too little data the map is zero."""
        layout, ledger = self.layout, Ledger()
        comments = [f"Arc {arc} data {self._data(arc, ledger)}" for arc in self.arcs]
        arcs = (
            ArcInputs(one.tracks, one.products, one.attitude, layout.arcs[arc])
            for arc in self.arcs
            if (one := self._inputs(arc).load()).products and len(one.tracks)
        )
        body, solver = layout.satellites[self.satellite], layout.methods[self.method].solver
        estimated = map_of_arcs(arcs, body, solver)
        if 2 * estimated.arcs <= len(self.arcs) or not estimated.antenna.variation_m.any():
            comments.append(_PROVISIONAL)
        marks = f"made_with {made_with}", _checksum(estimated.file())
        publish({self.outputs[0]: estimated.file(*marks, *comments)})


def _checksum(antex: bytes) -> str:
    """Of all after the header, so that a damaged map is made anew and not applied."""
    return f"Values {hashlib.sha256(antex.partition(b'END OF HEADER')[2]).hexdigest()[:16]}"


def file_stamp(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
