"""Print the tables of docs/accuracy.md: python -m benchmarks.accuracy [--figure PNG]"""

import argparse
import gzip
import tempfile
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

import kinorb
from benchmarks.common import data_folder, real_cases
from benchmarks.covariance import CONSTRAINTS, Differences, Scatter, measure_boundary_jumps
from benchmarks.faults import with_faults
from benchmarks.integers import (
    Errors,
    SimulatedTwins,
    Station,
    wide_lane_rms_cycles,
    yaw_differences_deg,
)
from kinorb.formats.parquet import Metadata
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.constellations import CONSTELLATIONS, GALILEO, GPS
from kinorb.pipeline.compare import DIRECTIONS
from kinorb.report.drawing import STYLE, STYLES, add_legend, format_time_axes
from kinorb.settings import METHODS

Case = tuple[Metadata, Path]  # the arguments of `solve_orbit`, and the reference orbit
HALVES: dict[str, Metadata] = {
    "first": {"end": "2007-03-21T12:00"},
    "second": {"start": "2007-03-21T12:00"},
}
# Together, the settings in which `refined` differs from `paper`.
TERMS = {
    "Phase wind-up": ["wind_up"],
    "Estimated weights": ["weighting"],
    "Robust estimation": ["robust_sigmas"],
    "Code as an observation": ["use_code"],
    "Short tracks and weak signals kept": ["min_track_periods", "min_strength"],
    "Tracks rejoined": ["rejoin_tracks"],
    "C/A-channel phase": ["ca_phase"],
    "Antenna offset of VGN1B": ["antenna_offset"],
    "Shapiro delay": ["shapiro"],
    "Yaw mask": ["yaw_mask"],
    "Antenna map": ["antenna_map"],
    "Ties between tracks": ["tie_tracks"],
}


def solved(case: Case, **changes: object) -> Metadata:
    """Solve a real case with changed arguments, and compare the orbit with its reference.

    The result merges the summaries of the orbit and of the differences, and has the table of
    differences under "table".
    """
    arguments: Metadata = case[0] | changes
    result = kinorb.solve_orbit(**arguments)
    differences = kinorb.compare_orbit(result.orbit, case[1])
    return (
        result.orbit.metadata["summary"] | differences.metadata["summary"] | {"table": differences}
    )


def _format_rms(summary: Metadata) -> str:
    """Return as text the 3D RMS in cm, and the share of epochs compared."""
    share = 100 * summary["epochs_compared"] / summary["epochs_expected"]
    return f"{100 * summary['rms_3d_m']:.2f} ({share:.1f} %)"


def _print_table(headings: list[str], rows: list[list[str]]) -> None:
    """Print a Markdown table and a blank line."""
    for cells in [headings, ["---"] * len(headings), *rows]:
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def print_orbits(grace_a: Case, grace_b: Case) -> None:
    """Print a table of each method's errors and residuals on the real days."""
    runs: list[tuple[str, Case, Metadata]] = [
        ("A, `paper`, 00:00-12:00", grace_a, {"method": "paper", "end": "2007-03-21T12:00"}),
        ("A, `paper`, 12:00-23:45", grace_a, {"method": "paper", "start": "2007-03-21T12:00"}),
        ("A, `refined`", grace_a, {}),
        ("A, `refined`, at 10 s", grace_a, {"settings": {"interval_s": 10}}),
        ("A, `refined`, 15 min clocks", grace_a, {"clocks": None}),
        ("B, `paper`, 15 min clocks", grace_b, {"method": "paper"}),
        ("B, `refined`, 15 min clocks", grace_b, {}),
    ]
    rows = []
    for label, case, changes in runs:
        summary = solved(case, **changes)
        parts = ", ".join(f"{100 * summary[f'rms_{name}_m']:.1f}" for name in DIRECTIONS)
        used_percent = 100 * summary["phases_used"] / summary["phases"]
        lc = f"{1000 * summary['lc_rms_m']:.1f} ({used_percent:.1f} %)"
        rows.append(
            [
                label,
                _format_rms(summary),
                parts,
                f"{100 * summary['max_3d_m']:.0f}",
                f"{100 * summary['formal_3d_m']:.1f}",
                lc,
                str(summary["ambiguities"]),
            ]
        )
    headings = [
        "3D RMS, cm (epochs)",
        "Radial, along, cross",
        "Largest",
        "Formal 3D",
        "LC RMS, mm (phases)",
        "Ambiguities",
    ]
    _print_table(["", *headings], rows)


def print_terms(grace_a: Case, grace_b: Case) -> None:
    """Print a table of the 3D RMS as each term is added to `paper` or left out of `refined`."""
    paper, refined = (METHODS[name].values() for name in ("paper", "refined"))
    rows = [
        [
            "None",
            _format_rms(solved(grace_a, method="paper")),
            _format_rms(solved(grace_a)),
            _format_rms(solved(grace_b)),
        ]
    ]
    added = {"iterations": refined["iterations"]}
    for label, names in TERMS.items():
        added |= {name: refined[name] for name in names}
        switched_off = {name: paper[name] for name in names}
        results = (
            solved(grace_a, method="paper", settings=added),
            *(solved(case, settings=switched_off) for case in (grace_a, grace_b)),
        )
        rows.append([label, *map(_format_rms, results)])
    _print_table(
        ["Term", "A: added in turn to `paper`", "A: left out of `refined`", "B: left out"], rows
    )


def cross_applied_maps(grace_a: Case, folder: Path) -> list[Metadata]:
    """Solve each half of the day with the other half's antenna map; return both summaries."""
    for name, half in HALVES.items():
        kinorb.solve_orbit(**grace_a[0] | half, out=folder / name)
    return [
        solved(grace_a, antenna_map=folder / other / "antenna_map.atx", **half)
        for half, other in zip(HALVES.values(), reversed(HALVES), strict=True)
    ]


def print_antenna_maps(grace_a: Case, folder: Path) -> None:
    """Print a table of each half day's errors with no antenna map, its own, or the other's."""
    runs = {
        "None": [
            solved(grace_a, settings={"antenna_map": False}, **half) for half in HALVES.values()
        ],
        "Of the same half": [solved(grace_a, **half) for half in HALVES.values()],
        "Of the other half": cross_applied_maps(grace_a, folder),
    }
    rows = [
        [
            label,
            *map(_format_rms, halves),
            f"{100 * rms(np.array([half['rms_3d_m'] for half in halves])):.2f}",
            f"{1000 * rms(np.array([half['lc_rms_m'] for half in halves])):.1f}",
        ]
        for label, halves in runs.items()
    ]
    _print_table(["Map", "00:00-12:00", "12:00-23:45", "Both", "LC RMS, mm"], rows)


def _format_errors(errors: Errors) -> list[str]:
    """Return two table cells: the true RMS in cm with the share kept, and the formal error."""
    return [f"{100 * errors.rms_m:.2f} ({100 * errors.kept:.1f} %)", f"{100 * errors.formal_m:.1f}"]


def print_station(data: Path, folder: Path) -> None:
    """Print a table of the ground station's errors in hourly arcs, float and fixed."""
    esbc = Station(data, folder)
    floating, fixed = esbc.hourly(fix=False), esbc.hourly(fix=True)
    rows = []
    for label, arcs in (("Float", floating), ("Fixed", fixed)):
        true_cm, formal_cm = 100 * np.array([(arc.rms_m, arc.formal_m) for arc in arcs]).T
        cells = [
            f"{np.median(values):.2f} ({values.min():.2f}-{values.max():.2f})"
            for values in (true_cm, formal_cm, true_cm / formal_cm)
        ]
        kept = f"{100 * np.mean([arc.kept for arc in arcs]):.1f} %"
        count = f"{sum(arc.fixed for arc in arcs)} of {sum(arc.ambiguities for arc in arcs)}"
        rows.append([label, *cells, kept, count])
    _print_table(
        ["", "3D RMS, cm", "Formal", "True over formal", "Epochs", "Ambiguities fixed"], rows
    )


def print_products(data: Path) -> None:
    """Print how well real bias and attitude products agree with wide lanes and nominal yaw."""
    for system in (GPS, GALILEO):
        observed, corrected, tracks = wide_lane_rms_cycles(data, system)
        print(
            f"CCJ2's {tracks} {system.name} wide lanes: {observed:.3f} cycle RMS, "
            f"{corrected:.3f} with biases"
        )
    for system in CONSTELLATIONS:
        yaw_deg, masked = yaw_differences_deg(data, system)
        print(
            f"ORBEX of {system.name}: {len(yaw_deg)} records, {masked.sum()} under the yaw mask; "
            f"{np.sum(np.abs(yaw_deg) > 3)} are over 3° from nominal, and outside the mask all are "
            f"within {np.abs(yaw_deg[~masked]).max():.1f}°"
        )
    print(flush=True)


def print_formal_errors(grace_a: Case, grace_b: Case) -> None:
    """Print a table that compares the real days' errors with their formal covariances."""
    runs: list[tuple[str, Case, Metadata]] = [
        ("A, `refined`", grace_a, {}),
        ("A, `paper`", grace_a, {"method": "paper"}),
        ("B, `refined`", grace_b, {}),
    ]
    rows = []
    for label, (arguments, reference), changes in runs:
        found = Differences.of(kinorb.solve_orbit(**arguments | changes), reference)
        by_noise = ", ".join(f"{ratio:.2f}" for ratio in found.noise_ratios())
        by_matrix = ", ".join(f"{found.matrix_ratio(lag_s):.2f}" for lag_s in (30, 300))
        rows.append([label, f"{100 * found.outside_share():.1f} %", by_noise, by_matrix])
        del found  # and its matrix
    _print_table(
        ["", "Outside", "Over `noise_*`: 30 s, by quartile", "Over the matrix: 30 s, 5 min"], rows
    )


def print_scatter(folder: Path) -> None:
    """Print a table of the scatter of repeated simulated solutions over its prediction."""
    twins = SimulatedTwins(folder, hours=4)
    found = {label: Scatter(twins, values).ratios(300) for label, values in CONSTRAINTS.items()}
    rows = [[label, *(f"{r:.2f}" for r in ratios.values())] for label, ratios in found.items()]
    _print_table(["Simulated", *found["Float"]], rows)


def print_short_arcs(grace_a: Case, folder: Path) -> None:
    """Print a table of the jumps between four-hour arcs, for several margins.

    The arcs use the whole day's antenna map, as in a campaign.
    """
    expected = kinorb.solve_orbit(**grace_a[0], out=folder).orbit.metadata["summary"][
        "epochs_expected"
    ]
    arguments = grace_a[0] | {"antenna_map": folder / "antenna_map.atx"}
    rows = []
    for margin_s in (0, 3600, METHODS["refined"].solver.margin_s):
        *jumps_m, epochs = measure_boundary_jumps(arguments, grace_a[1], 4, margin_s)
        cells = [f"{100 * value:.2f}" for value in jumps_m]
        rows.append([f"{margin_s / 60:.0f} min", *cells, f"{100 * epochs / expected:.1f} %"])
    _print_table(["Margin", "As measured", "Against JPL", "Epochs"], rows)


def print_simulated_twins(folder: Path) -> None:
    """Print a table of the simulated twins' errors with float, tied and fixed ambiguities."""
    twins = SimulatedTwins(folder)
    rows = []
    for label, settings in CONSTRAINTS.items():
        errors, ranges = twins.solve(settings)
        summary = ranges.metadata["summary"]
        kband = f"{1000 * summary['rms_m']:.1f} ({summary['used']} of {summary['epochs']})"
        rows.append(
            [label, kband, *_format_errors(errors), f"{errors.fixed} of {errors.ambiguities}"]
        )
    headings = ["K-band RMS, mm (epochs)", "3D RMS, cm (epochs)", "Formal", "Ambiguities fixed"]
    _print_table(["Simulated", *headings], rows)


def print_faults(grace_a: Case, folder: Path) -> None:
    """Print a table of each method's 3D RMS with random slips and blunders in the real data."""
    text = gzip.decompress(grace_a[0]["obs"].read_bytes()).decode()
    arc = {"end": "2007-03-21T12:00"}
    # The faults go into the first arc alone.
    text = text[: text.index("\n 07  3 21 12  0  0.0") + 1]
    rows = []
    for seed in range(6):
        (folder / "obs").write_text(with_faults(text, seed) if seed else text)
        results = [solved(grace_a, obs=folder / "obs", method=method, **arc) for method in METHODS]
        rows.append([f"Seed {seed}" if seed else "None", *map(_format_rms, results)])
    _print_table(["Faults", *(f"`{method}`" for method in METHODS)], rows)


def print_slr(data: Path) -> None:
    """Print a table of the SLR residuals of LAGEOS-1, without and with ocean loading."""
    lageos, stations = data / "lageos1-2026-05", data / "stations"
    runs: dict[str, Metadata] = {
        "Solid and pole tides": {},
        "And ocean loading": {"ocean_loading": stations / "ilrsStations.blq"},
    }
    rows = []
    for label, more in runs.items():
        table = kinorb.slr_residuals(
            next(lageos.glob("*.sp3.gz")),
            satellite="lageos1",
            normal_points=lageos.glob("*.np2"),
            stations=stations / "SLRF2020_POS+VEL_2023.10.02.snx",
            eccentricities=stations / "ecc_xyz.snx",
            **more,
        )
        summary = table.metadata["summary"]
        points = table.to_pandas()
        core = points[points["station"].isin(["7090", "7839", "7840"])]
        core_mm = 1000 * (core.loc[core["used"], "residual_m"] ** 2).mean() ** 0.5
        cells = [
            f"{1000 * summary[f'rms{suffix}_m']:.1f} "
            f"({summary[f'used{suffix}']} of {summary['points']})"
            for suffix in ("", "_before")
        ]
        rows.append([label, *cells, f"{core_mm:.1f} ({core['used'].sum()} of {len(core)})"])
    _print_table(["Model", "RMS, mm (points)", "Before editing", "7090, 7839 and 7840"], rows)


def print_kband(data: Path) -> None:
    """Print a table of the K-band residuals of JPL's orbits, by kinorb and by JPL's own report."""
    folder = data / "grace-2014-01-15"
    first, second = sorted(folder.glob("GNV1B*"))
    ranges = folder / "KBR1B_2014-01-15_X_02.dat.gz"
    summary = kinorb.kband_residuals(first, second, ranges=ranges).metadata["summary"]
    points, rms_cm = (folder / "KBR1B_2014-01-15_X_02.rpt").read_text().split()[22:24]
    rows = [
        ["kinorb", f"{1000 * summary['rms_m']:.2f}", f"{summary['used']} of {summary['epochs']}"],
        ["JPL's own report", f"{10 * float(rms_cm):.2f}", points],
    ]
    _print_table(["Compared by", "RMS, mm", "Points"], rows)


def draw_readme_figure(grace_a: Case, path: Path) -> None:
    """Draw each method's differences from JPL's orbit on the real day, and save them at `path`."""
    with mpl.rc_context(STYLE):
        drawn = Figure(figsize=(8, 3.3), layout="constrained")
        panels = drawn.subplots(3, sharex=True, sharey=True)
        for method in METHODS:
            summary = solved(grace_a, method=method)
            frame = summary["table"].to_pandas().query("usable")
            share = len(frame) / summary["epochs_expected"]
            label = f"{method}: {100 * summary['rms_3d_m']:.1f} cm 3D RMS, {share:.1%} of epochs"
            for panel, name in zip(panels, DIRECTIONS, strict=True):
                panel.plot(
                    frame["time_gps"],
                    100 * frame[f"{name}_m"],
                    ls="",
                    ms=1.2,
                    mew=0,
                    label=label,
                    **STYLES[method],
                )
                panel.set_ylabel(f"{name.capitalize()} (cm)")
        panels[0].set_title("GRACE-A on 21 March 2007, real data: kinorb minus JPL's orbit")
        format_time_axes([panels[-1]], "GPS time", ("2007-03-21", "2007-03-22"))
        add_legend(drawn, 5)
        drawn.savefig(path, dpi=110, metadata={"Software": "kinorb"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="also draw the README's figure into this file")
    options = parser.parse_args()
    warnings.simplefilter("ignore", kinorb.KinorbWarning)
    grace_a, grace_b = real_cases(data_folder()).values()
    print_orbits(grace_a, grace_b)
    print_terms(grace_a, grace_b)
    print_formal_errors(grace_a, grace_b)
    with tempfile.TemporaryDirectory() as folder:
        print_scatter(Path(folder))
        print_short_arcs(grace_a, Path(folder))
        print_antenna_maps(grace_a, Path(folder))
        print_station(data_folder(), Path(folder))
        print_products(data_folder())
        print_simulated_twins(Path(folder))
        print_faults(grace_a, Path(folder))
    print_slr(data_folder())
    print_kband(data_folder())
    if options.figure:
        draw_readme_figure(grace_a, options.figure)


if __name__ == "__main__":
    main()
