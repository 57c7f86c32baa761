"""Solve an arc."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kinorb.archives.sources import Download
from kinorb.campaign.job import Job, Ledger
from kinorb.campaign.jobs.antenna_map import EstimateMap, file_stamp
from kinorb.campaign.jobs.solver_inputs import Loaded, SolverInputs
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.formats.records import Quaternions
from kinorb.models.attitude import InvertedAttitudeError, attitude_misfit_deg
from kinorb.pipeline import roles
from kinorb.pipeline.antenna_maps import receiver_of
from kinorb.pipeline.checks import noted_warnings
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load_optional, open_sources
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.roles import Role
from kinorb.pipeline.solution_tables import result_of
from kinorb.pipeline.solve import solve_tracks
from kinorb.pipeline.tables import for_json
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution


@dataclass(frozen=True)
class _Outcome:
    solution: Solution
    status: str = "ok"
    reason: str = ""
    attitude_fault: str = ""


@dataclass(frozen=True)
class Solve(Job):
    method: str
    satellite: str
    arc: str

    RULE = "solve"
    OUTPUTS = tuple(
        f"{{method}}/{{satellite}}/{{arc}}/{name}"
        for name in ("orbit.parquet", "residuals.parquet", "dropped.parquet", "orbit.sp3")
    )

    @property
    def _inputs(self) -> SolverInputs:
        return SolverInputs(self.layout, self.method, self.satellite, self.arc)

    @property
    def month(self) -> str:
        return self.arc[:7]

    def needs(self) -> Sequence[Job]:
        return [*self._inputs.needs(), *own_map(self.layout, self.month, *self._owner)]

    @property
    def _owner(self) -> tuple[str, str]:
        return self.method, self.satellite

    def downloads(self) -> Sequence[Download]:
        return self._inputs.antex

    def roles(self) -> Sequence[Role[object]]:
        return [roles.ANTEX, roles.ANTENNA_MAP]

    def settings(self) -> object:
        given = self.layout.given_map(*self._owner)
        return [self._inputs.settings(), self.layout.arcs[self.arc], given and file_stamp(given)]

    def orbit(self) -> Orbit:
        return Orbit.of_source(open_sources(self.outputs[0])[0])

    def run(self, made_with: str) -> None:
        """An arc that cannot be solved gets tables without rows, which say why."""
        layout, span_ns = self.layout, self.layout.arcs[self.arc]
        body, method = layout.satellites[self.satellite], layout.methods[self.method]
        pattern = load_optional(roles.ANTENNA_MAP, map_path(layout, self.month, *self._owner))
        with noted_warnings() as warnings:
            inputs = self._inputs.load()
            receiver, origins = receiver_of(body, inputs.attitude, pattern, span_ns)
            outcome = self._solved(inputs, receiver)
        if outcome.status != "ok" and inputs.lacking:
            outcome = replace(outcome, status="no data", reason="; ".join(inputs.lacking))
        print(f"{outcome.status}: {outcome.reason}".removesuffix(": "))
        about = {
            "series": layout.series,
            "status": outcome.status,
            "reason": outcome.reason,
            "warnings": list(dict.fromkeys([*inputs.warnings, *warnings])),
            "attitude_fault": outcome.attitude_fault,
            "attitude_misfit_deg": self._misfit_deg(inputs.attitude, outcome.solution),
            "made_with": made_with,
        }
        origins = [*(inputs.products.origins if inputs.products else ()), *origins]
        result = result_of(
            outcome.solution, inputs.tracks, origins, body, method, span_ns, **for_json(about)
        )
        publish(result.files(self.outputs[0].parent))

    def _solved(self, inputs: Loaded, receiver: Receiver) -> _Outcome:
        method, span_ns = self.layout.methods[self.method], self.layout.arcs[self.arc]
        if not len(inputs.tracks.between(*span_ns)):
            return _Outcome(Solution.empty(), "no data", "no observations")
        if inputs.products is None:
            return _Outcome(Solution.empty(), "no data", "no GPS orbits or clocks")
        try:
            return _Outcome(solve_tracks(inputs.tracks, inputs.products, receiver, method, span_ns))
        except InvertedAttitudeError as error:
            nominal = self._solved(inputs, replace(receiver, attitude=None))
            return replace(nominal, attitude_fault=str(error))
        except KinorbError as error:
            return _Outcome(Solution.empty(), "failed", str(error))

    def _misfit_deg(self, attitude: Quaternions | None, solution: Solution) -> float | None:
        body, positions = self.layout.satellites[self.satellite], solution.positions
        if not (attitude and len(positions)):
            return None
        return attitude_misfit_deg(body, attitude, positions.time_ns, positions.position_m)


def own_map(layout: Layout, month: str, method: str, satellite: str) -> list[EstimateMap]:
    """The job that makes the month's map, unless the method uses none or the user gave one."""
    wanted = layout.methods[method].solver.antenna_map and not layout.given_map(method, satellite)
    return [EstimateMap(layout, month, method, satellite)] if wanted else []


def old_maps(layout: Layout, month: str, ledger: Ledger) -> list[EstimateMap]:
    jobs = [job for owner in layout.solutions() for job in own_map(layout, month, *owner)]
    return [job for job in jobs if job.outputs[0].exists() and job.is_older_than_its_data(ledger)]


def map_path(layout: Layout, month: str, method: str, satellite: str) -> Path | None:
    own = own_map(layout, month, method, satellite)
    return own[0].outputs[0] if own else layout.given_map(method, satellite)
