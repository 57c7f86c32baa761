"""What each command does and prints. Each imports only what it needs."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import kinorb
from kinorb.errors import KinorbError
from kinorb.formats.digits import Visible

if TYPE_CHECKING:
    from kinorb.campaign.layout import Layout


def _pairs(words: list[str] | None) -> dict[str, str]:
    for word in words or []:
        if "=" not in word:
            raise KinorbError(f"{word!r} is not of the form KEY=VALUE")
    return dict(word.split("=", 1) for word in words or [])


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({100 * part / max(whole, 1):.1f} %)"


def _length(value_m: float | None, unit: str) -> str:
    digits, scale = {"cm": (2, 100), "mm": (1, 1000)}[unit]
    return "none" if value_m is None else f"{Visible(value_m * scale):.{digits}f} {unit}"


def _report(title: str, table: "kinorb.Table", lines: dict[str, str]) -> None:
    print(title + " (simulated data)" * table.metadata["simulated"])
    lines = {"kind of orbit": table.metadata["kind"]} | lines
    for label, text in lines.items():
        if text:
            print(f"  {label:22}{text}")


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{why}: {count}" for why, count in counts.items())


def _ambiguities(figures: Mapping[str, int]) -> str:
    if figures["ambiguities_fixed"]:
        return f"{_share(figures['ambiguities_fixed'], figures['ambiguities'])} fixed"
    return f"{figures['ambiguities']} float, with {figures['ties']} ties"


def _offsets(figures: Mapping[str, float | None], significant: list[str]) -> str:
    parts = [
        f"{name} {100 * value_m:+.1f} +- {100 * sigma_m:.1f}"
        for name in ("radial", "along", "cross")
        if (value_m := figures[f"{name}_m"]) is not None
        and (sigma_m := figures[f"sigma_{name}_m"]) is not None
    ]
    if not parts:
        return "too few passes or stations to tell"
    verdict = f"; significant: {', '.join(significant)}. The orbit or the reflector's offset is off"
    return f"{', '.join(parts)} cm" + verdict * bool(significant)


def _dynamics(figures: Mapping[str, Any], forces: Mapping[str, Any]) -> dict[str, str]:
    sizes = ", ".join(f"{size_m_s2:.1e}" for size_m_s2 in forces["varying_m_s2"])
    apart = (f"{n} {_length(figures[f'check_{n}_m'], 'cm')}" for n in ("radial", "along", "cross"))
    return {
        "gravity field": f"{forces['field']} to degree {forces['degree']}",
        "accelerations": f"{sizes} m/s2 (radial, along, cross)",
        "bridged by forces": f"{figures['epochs_bridged']} epochs",
        "kinematic minus this": f"RMS {', '.join(apart)}",
        "its noise": f"{_length(figures['check_noise_m'], 'mm')} from epoch to epoch",
        "height offset": f"{100 * figures['height_offset_m']:+.1f} +- "
        f"{_length(figures['height_offset_sigma_m'], 'cm')}",
    }


def solve(settings: list[str], **options: Any) -> None:
    orbit = kinorb.solve_orbit(settings=_pairs(settings), **options).orbit
    about, figures = orbit.metadata, orbit.metadata["summary"]
    measured = _share(figures["epochs_attitude_measured"], figures["epochs_solved"])
    lines = {
        "usable epochs": _share(figures["epochs_usable"], figures["epochs_expected"]),
        "epochs left out": _listed(figures["epochs_left_out"]),
        "attitude": f"measured at {measured}" if options["attitude"] else "nominal",
        "kept in preprocessing": _share(figures["observations_kept"], figures["observations"]),
        "LC residual RMS": f"{_length(figures['lc_rms_m'], 'mm')}, of "
        f"{_share(figures['phases_used'], figures['phases'])} phases",
        "ambiguities": _ambiguities(figures),
        "formal 3D error": _length(figures["formal_3d_m"], "cm"),
        **(_dynamics(figures, about["forces"]) if "forces" in about else {}),
        "written to": options["out"],
    }
    _report(
        f"{about['satellite']}, {about['method']}, {about['start']} to {about['end']}", orbit, lines
    )


def compare(**options: Any) -> None:
    table = kinorb.compare_orbit(**options)
    figures = table.metadata["summary"]
    lines = {
        name: f"RMS {_length(figures[f'rms_{name}_m'], 'cm')}, "
        f"mean {_length(figures[f'mean_{name}_m'], 'cm')}"
        for name in ("radial", "along", "cross")
    }
    lines |= {
        "3D": f"RMS {_length(figures['rms_3d_m'], 'cm')}, "
        f"largest {_length(figures['max_3d_m'], 'cm')}",
        "true over formal": ", ".join(
            f"{figures[name]:.2f} {where}"
            for name, where in (("true_to_formal", "overall"), ("true_to_noise", "between epochs"))
            if figures[name] is not None
        ),
        "epochs compared": _share(figures["epochs_compared"], figures["epochs"]),
        "note": "; ".join(table.metadata["notes"]),
        "written to": options["out"],
    }
    _report("orbit minus reference", table, lines)


def slr(settings: list[str], **options: Any) -> None:
    table = kinorb.slr_residuals(settings=_pairs(settings), **options)
    about, figures = table.metadata, table.metadata["summary"]
    lines = {
        label: f"{_share(figures[f'used{when}'], figures['points'])} points, "
        f"{figures[f'stations{when}']} stations, "
        + ", ".join(
            f"{name} {_length(figures[f'{name.lower()}{when}_m'], 'mm')}"
            for name in ("mean", "sigma", "RMS")
        )
        for label, when in (("before editing", "_before"), ("after editing", ""))
    }
    has_loading = "ocean loading" not in about["not_applied"]
    lines |= {
        "left out": _listed(about["left_out"]),
        "offset of the orbit": _offsets(about["offsets"], about["significant_offsets"]),
        "frames": "; ".join(about["frames"]),
        "not applied": ", ".join(about["not_applied"]),
        "no ocean loading at": ", ".join(about["stations_without_loading"]) * has_loading,
        "written to": options["out"],
    }
    _report(f"laser ranges to {about['satellite']}, observed minus computed", table, lines)


def kband(orbit_1: str, orbit_2: str, ranges: list[str], settings: list[str], out: str) -> None:
    changes = _pairs(settings)
    table = kinorb.kband_residuals(orbit_1, orbit_2, ranges=ranges, settings=changes, out=out)
    figures = table.metadata["summary"]
    lines = {
        label: f"{_share(figures[f'used{when}'], figures['epochs'])} epochs, "
        f"RMS {_length(figures[f'rms{when}_m'], 'mm')}"
        for label, when in (("before editing", "_before"), ("after editing", ""))
    }
    lines |= {
        "segments": f"{figures['segments']}, each with its own bias",
        "note": "; ".join(table.metadata["notes"]),
        "written to": out,
    }
    _report("the twins' distance, measured minus computed", table, lines)


def export(out: str, **options: Any) -> None:
    kinorb.export_orbit(out=out, **options)
    print(f"wrote {out}")


def plot(folder: str) -> None:
    from kinorb.report.single import plot_folder

    for path in plot_folder(Path(folder)):
        print(path)


def init(folder: str) -> None:
    from kinorb.campaign.scaffold import write_project

    for note in write_project(Path(folder)):
        print(note)
    print(f"In {folder}, try the simulated campaign:")
    print("  snakemake --cores 8 --configfile config/demo.yaml")


def _layout(configfile: list[str] | None, config: list[str] | None) -> "Layout":
    from kinorb.campaign.config_files import read_config
    from kinorb.campaign.layout import Layout

    return Layout(read_config([Path(file) for file in configfile or []], _pairs(config)))


def check_sources(configfile: list[str] | None, config: list[str] | None) -> int:
    from kinorb.archives.check import check_sources

    layout = _layout(configfile, config)
    return 0 if check_sources(layout.sample_downloads(), layout.network) else 1


def refresh(configfile: list[str] | None, config: list[str] | None, lacking: bool) -> int:
    from kinorb.archives.obtain import refresh_all

    layout = _layout(configfile, config)
    connections = layout.config.download.connections
    return 0 if refresh_all(layout.downloads(), layout.network, connections, lacking=lacking) else 1


def simulate(configfile: list[str] | None, config: list[str] | None, out: str) -> None:
    from kinorb.simulate.archive import write_archive

    layout = _layout(configfile, config)
    write_archive(layout, Path(out), layout.downloads())
    print(f"The simulated archive is in {out}")


def settings() -> None:
    from kinorb.settings import reference_tables

    print(reference_tables(), end="")
