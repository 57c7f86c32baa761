"""The cases that show whether the formal errors are true."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

import kinorb
from benchmarks.integers import FLOAT, SimulatedTwins
from kinorb.formats.parquet import Metadata, Table
from kinorb.geodesy.arrays import Scalars, Times, Vectors, changes, length, number_runs, rms
from kinorb.geodesy.time import ALWAYS, HOUR_NS, SECOND_NS
from kinorb.models.satellites import satellite_named
from kinorb.models.transmitters import Products
from kinorb.pipeline import roles
from kinorb.pipeline.arc_boundaries import measure_boundary_jump
from kinorb.pipeline.compare import DIRECTIONS
from kinorb.pipeline.files import File
from kinorb.pipeline.loading import load
from kinorb.pipeline.orbits import open_reference
from kinorb.pipeline.tables import covariance_at
from kinorb.preprocess.tracks import screen
from kinorb.settings import method_named
from kinorb.solve.arc import set_up_equations
from kinorb.solve.errors import phase_errors
from kinorb.solve.fit import fit_arc
from kinorb.solve.fixing import Fixing, fix_ambiguities
from kinorb.solve.lanes import Constraint, apply_constraints
from kinorb.solve.linearise import Receiver
from kinorb.solve.problem import Fit
from kinorb.solve.propagation import epoch_covariances, full_covariance
from kinorb.solve.ties import tie_tracks
from kinorb.validate.orbits import orbit_at

REFERENCE_SIGMA_M = 0.01  # allowed on each axis for the reference orbit's own error
CHI_SQUARE_95 = 7.815  # with three degrees of freedom
CONSTRAINTS = {"Float": FLOAT, "Ties": {"fix_ambiguities": False}, "Fixed": {}}


@dataclass(frozen=True)
class Differences:
    """An orbit's Earth-fixed differences from a reference at usable epochs, with covariance."""

    orbit: Table
    time_ns: Times
    difference_m: Vectors
    matrix_m2: Scalars  # (epoch, axis, epoch, axis)

    @classmethod
    def of(cls, result: kinorb.Result, reference: File) -> "Differences":
        """Compare a solution with a reference orbit, and return the differences."""
        times, matrix_m2 = kinorb.orbit_covariance(result)
        orbit = result.orbit
        time_ns = times.view(np.int64)
        position_m = np.column_stack([orbit[f"{axis}_m"] for axis in "xyz"])[orbit["usable"]]
        reference_m, _ = orbit_at(open_reference(reference, None), time_ns)
        return cls(orbit, time_ns, position_m - reference_m, matrix_m2.reshape(2 * (len(times), 3)))

    def outside_share(self) -> float:
        """Return the share of epochs whose difference lies outside its 95 % error ellipsoid."""
        covariance_m2 = covariance_at(self.orbit, self.time_ns) + REFERENCE_SIGMA_M**2 * np.eye(3)
        difference_m = self.difference_m
        squares = np.einsum(
            "ei,eij,ej->e", difference_m, np.linalg.inv(covariance_m2), difference_m
        )
        return float(np.mean(squares[np.isfinite(squares)] > CHI_SQUARE_95))

    def changes_m(self, lag_s: int) -> tuple[Scalars, Scalars, Scalars]:
        """Return the 3D changes of the differences over `lag_s` seconds, as three arrays.

        They are the changes found, those that `noise_*` predicts, and those that the full
        covariance matrix predicts.
        """
        _, earlier, later = np.intersect1d(
            self.time_ns + lag_s * SECOND_NS, self.time_ns, return_indices=True
        )
        found_m = length(self.difference_m[later] - self.difference_m[earlier])
        noise_m2 = np.einsum("eii->e", covariance_at(self.orbit, self.time_ns, "noise"))
        matrix_m2 = self.matrix_m2
        full_m2 = (
            matrix_m2[earlier, :, earlier]
            + matrix_m2[later, :, later]
            - 2 * matrix_m2[earlier, :, later]
        )
        sizes_m = (
            found_m,
            np.sqrt(noise_m2[earlier] + noise_m2[later]),
            np.sqrt(np.einsum("eii->e", full_m2)),
        )
        found_m, white_m, full_m = np.array(sizes_m)[:, np.isfinite(found_m)]
        return found_m, white_m, full_m

    def noise_ratios(self) -> list[float]:
        """Return the RMS change over 30 s divided by what `noise_*` predicts, in four groups.

        The groups are the quartiles of the prediction, from the smallest up.
        """
        found_m, white_m, _ = self.changes_m(30)
        return [
            rms(found_m[quartile]) / rms(white_m[quartile])
            for quartile in np.array_split(np.argsort(white_m), 4)
        ]

    def matrix_ratio(self, lag_s: int) -> float:
        """Return the RMS change over `lag_s` seconds divided by what the full matrix predicts."""
        found_m, _, full_m = self.changes_m(lag_s)
        return rms(found_m) / rms(full_m)


def measure_boundary_jumps(
    arguments: Metadata, reference: File, hours: int, margin_s: float
) -> tuple[float, float, int]:
    """Solve the real day in arcs of `hours` hours, and measure the jumps at the arc boundaries.

    The result is their RMS in metres as kinorb measures them, their RMS in the differences from the
    reference orbit, and the number of usable epochs.
    """
    edges = [f"2007-03-21T{hour:02d}:00" for hour in range(0, 24, hours)] + [arguments["end"]]
    arguments = arguments | {"settings": {"margin_s": margin_s}}
    spans: list[Metadata] = [{"start": start, "end": end} for start, end in pairwise(edges)]
    orbits = [kinorb.solve_orbit(**arguments | span).orbit for span in spans]
    measured_m = [measure_boundary_jump(*pair)["joint_m"] for pair in pairwise(orbits)]
    tables = [kinorb.compare_orbit(orbit, reference) for orbit in orbits]
    parts_m = [np.column_stack([t[f"{n}_m"] for n in DIRECTIONS])[t["usable"]] for t in tables]
    jumps_m = np.array([later[0] - earlier[-1] for earlier, later in pairwise(parts_m)])
    return rms(np.array(measured_m)), rms(length(jumps_m)), sum(map(len, parts_m))


class Scatter:
    """A Monte Carlo test of the covariance: one simulated arc, solved again with new errors.

    Weights and slips are those of one solution. Integers and the error model are found anew.
    """

    WHITE_SHARE = 0.4  # of the phase errors' variance
    CORRELATION_S = 120.0  # of the rest

    def __init__(self, twins: SimulatedTwins, values: Mapping[str, object]) -> None:
        """Solve the first twin with the settings `values`, and derive its error-free phases."""
        method = method_named("refined", values)
        satellite = satellite_named("grace-a")
        folder = twins.folder
        observations = load(roles.OBSERVATIONS, folder / "GPS1Bgrace-a")
        self.products = Products(
            load(roles.ORBITS, folder / "orbits"),
            load(roles.CLOCKS, folder / "clocks"),
            load(roles.ANTEX, folder / "antex"),
            load(roles.BIASES, folder / "biases"),
        )
        tracks = screen(observations, satellite.period_s, method.screening)
        receiver = Receiver(satellite, load(roles.ATTITUDE, folder / "SCA1Bgrace-a"))
        arc = set_up_equations(tracks, self.products, receiver, method.solver, ALWAYS)
        self.fit = fit_arc(arc, self.products, receiver, method.solver)
        # Phases without any error: constraints that are applied again and again end on integers.
        self.exact_m = self.fit.problem.phase_m
        for _ in range(30):
            fit, _ = self._solve_with(self.exact_m, 0 * self.exact_m)
            self.exact_m = self.exact_m - fit.problem.phase_m + fit.estimate.ambiguity_m

    def _solve_with(self, phase_m: Scalars, code_m: Scalars) -> tuple[Fit, list[Constraint]]:
        """Solve the arc with these phases and codes; return the fit and its integer constraints."""
        old = self.fit.problem
        settings = old.settings
        fixing = Fixing(
            self.fit.corrected(phase_m=old.phase_m - phase_m, code_m=old.code_m - code_m)
        )
        if settings.fix_ambiguities and self.products.biases:
            fixing = fix_ambiguities(fixing.fit, self.products.biases)
        ties = tie_tracks(fixing.fit, fixing.days) if settings.tie_tracks else []
        return apply_constraints(fixing.fit, fixing.constraints + ties)[
            0
        ], fixing.constraints + ties

    def _draw_errors_m(self, draws: int) -> tuple[Scalars, Scalars]:
        """Draw random phase errors and code errors, each as an array of shape (row, draw).

        The code's errors are correlated for as long as the settings say.
        """
        problem = self.fit.problem
        adjustment = self.fit.adjustment
        random = np.random.default_rng(5)
        settings = problem.settings
        tracks = problem.arc.tracks
        since_s = np.where(problem.starts, np.inf, np.diff(tracks.time_ns, prepend=0) / SECOND_NS)
        correlation = np.exp(
            -since_s[:, None, None] / [[self.CORRELATION_S], [settings.correlation_s / 2]]
        )
        lasting = np.sqrt(1 - correlation**2) * random.normal(size=(len(correlation), 2, draws))
        for row in range(1, len(correlation)):
            lasting[row] += correlation[row] * lasting[row - 1]
        white = random.normal(size=(len(correlation), draws))
        phase = np.sqrt(self.WHITE_SHARE) * white + np.sqrt(1 - self.WHITE_SHARE) * lasting[:, 0]
        phase_m = np.sqrt(problem.phase_variance_m2)[:, None] * phase

        model = phase_errors(self.fit, [], np.ones(problem.arc.grid.epochs))
        row_of = {key: n for n, key in enumerate(zip(tracks.prn, tracks.time_ns, strict=True))}
        rows = [row_of[key] for key in zip(model.prn, model.time_ns, strict=True)]
        slow_m = model.slow_m()
        track_draws = random.normal(size=(adjustment.size, slow_m.shape[1] + 1, draws))
        phase_m[rows] += np.einsum("rt,rtd->rd", slow_m, track_draws[model.ambiguity, 1:])
        bias_m = settings.fix_sigma_m if settings.fix_ambiguities else settings.tie_sigma_m
        phase_m += bias_m * track_draws[adjustment.ambiguity, 0]
        if not settings.fix_ambiguities:
            first = np.flatnonzero(problem.starts)
            hours = (
                np.diff(tracks.time_ns[first], prepend=0) / HOUR_NS * ~changes(tracks.prn[first])
            )
            steps_m = settings.tie_walk_m * np.sqrt(hours) * random.normal(size=(draws, len(first)))
            phase_m += (np.cumsum(steps_m.T, axis=0))[number_runs(problem.starts)]
        code_m = lasting[:, 1] / np.sqrt(np.maximum(adjustment.code_weight, 1e-6))[:, None]
        return phase_m, code_m

    def ratios(self, draws: int) -> dict[str, float]:
        """Solve the arc `draws` times, and return the scatter found over the scatter predicted.

        There is a ratio for the positions, for their changes and for their means. The prediction is
        the mean covariance matrix of five of the solutions.
        """
        grid = self.fit.problem.arc.grid
        time_ns = self.fit.problem.arc.states.time_ns
        kept = grid.count(self.fit.used) >= 6
        positions_m: list[Scalars] = []
        matrices_m2: list[Scalars] = []
        for phase_m, code_m in zip(
            *(errors_m.T for errors_m in self._draw_errors_m(draws)), strict=True
        ):
            fit, constraints = self._solve_with(self.exact_m + phase_m, code_m)
            positions_m.append(fit.estimate.correction_m[:3, kept])
            if len(matrices_m2) < 5:
                errors = phase_errors(fit, constraints, np.ones(grid.epochs))
                total_m2 = epoch_covariances(errors, time_ns)[0][kept]
                matrix_m2 = full_covariance(errors, time_ns[kept], total_m2)
                matrices_m2.append(np.einsum("eifi->ef", matrix_m2.reshape(2 * (len(total_m2), 3))))
        identity = np.eye(kept.sum())
        operators = {
            "Positions": identity,
            "Changes over 30 s": identity[1:] - identity[:-1],
            "Changes over 5 min": identity[10:] - identity[:-10],
            "Means over 30 min": np.mean([identity[n : n - 60] for n in range(60)], axis=0),
        }
        scatter_m = positions_m - np.mean(positions_m, axis=0)
        mean_m2 = np.mean(matrices_m2, axis=0)
        return {
            name: float(
                np.sqrt(
                    np.sum((scatter_m @ operator.T) ** 2)
                    / (draws - 1)
                    / np.sum(operator @ mean_m2 * operator)
                )
            )
            for name, operator in operators.items()
        }
