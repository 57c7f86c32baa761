"""The summaries of results that the commands print, and that a campaign writes into its logs."""

from collections.abc import Mapping

from kinorb.formats.digits import Visible
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.plurals import count_in_words

_LABEL_WIDTH = 24
_DIRECTIONS = {"radial": "radial", "along": "along-track", "cross": "cross-track"}

# The label of each stage of editing, and what the names of its figures carry.
_EDITING = {"before editing": "_before", "after editing": ""}


def solution_summary(orbit: Table) -> str:
    """Return a title and a few lines on a solved orbit, or on why an arc has no orbit."""
    metadata = orbit.metadata
    title = "{satellite}, {method}, {start} to {end}".format_map(metadata)
    if (status := metadata.get("status", "ok")) != "ok":
        return _format_summary(title, orbit, {"status": status, "reason": metadata["reason"]})
    figures = metadata["summary"]
    lines = {
        "usable epochs": _share(figures["epochs_usable"], figures["epochs_expected"]),
        "epochs left out": _list_counts(figures["epochs_left_out"]),
        "attitude": _describe_attitude(metadata),
        "kept in preprocessing": _share(
            figures["observations_kept"], figures["observations"], "observation"
        ),
        "phases used": _share(figures["phases_used"], figures["phases"]),
        "LC residual RMS": _length(figures["lc_rms_m"], "mm"),
        "ambiguities": _describe_ambiguities(figures),
        **_describe_systems(figures.get("systems", {})),
        "formal 3D error": _length(figures["formal_3d_m"], "cm"),
    }
    if "forces" in metadata:
        lines |= _dynamics_lines(figures, metadata["forces"])
    return _format_summary(title, orbit, lines)


def comparison_summary(differences: Table) -> str:
    """Return a title and a few lines on an orbit's differences from a reference orbit."""
    figures = differences.metadata["summary"]
    lines = {
        label: f"RMS {_length(figures[f'rms_{name}_m'], 'cm')}, "
        f"mean {_length(figures[f'mean_{name}_m'], 'cm')}"
        for name, label in _DIRECTIONS.items()
    }
    ratios = {"true_to_formal": "overall", "true_to_noise": "from epoch to epoch"}
    lines |= {
        "3D": f"RMS {_length(figures['rms_3d_m'], 'cm')}, "
        f"largest {_length(figures['max_3d_m'], 'cm')}",
        "ratio to formal error": ", ".join(
            f"{figures[name]:.2f} {scope}"
            for name, scope in ratios.items()
            if figures[name] is not None
        ),
        "epochs compared": _share(figures["epochs_compared"], figures["epochs"]),
        "note": "; ".join(differences.metadata["notes"]),
    }
    return _format_summary("orbit minus reference orbit", differences, lines)


def slr_summary(residuals: Table) -> str:
    """Return a title and a few lines on an orbit's satellite laser ranging (SLR) residuals."""
    metadata, figures = residuals.metadata, residuals.metadata["summary"]
    lines = {}
    for label, suffix in _EDITING.items():
        points = _share(figures[f"used{suffix}"], figures["points"], "normal point")
        statistics = ", ".join(
            f"{name} {_length(figures[f'{name.lower()}{suffix}_m'], 'mm')}"
            for name in ("mean", "sigma", "RMS")
        )
        stations = count_in_words(figures[f"stations{suffix}"], "station", "stations")
        lines[label] = f"{points} from {stations}, {statistics}"
    lines |= {
        "points left out": _list_counts(metadata["left_out"]),
        "offset of the orbit": _describe_offsets(metadata["offsets"]),
        "significant offset": _describe_significance(metadata["significant_offsets"]),
        "reference frames": "; ".join(metadata["frames"]),
        "corrections not applied": ", ".join(metadata["not_applied"]),
    }
    if "ocean loading" not in metadata["not_applied"]:
        lines["no ocean loading at"] = ", ".join(metadata["stations_without_loading"])
    title = f"laser ranges to {metadata['satellite']}, observed minus computed"
    return _format_summary(title, residuals, lines)


def kband_summary(residuals: Table) -> str:
    """Return a title and a few lines on the residuals of the range between two satellites."""
    figures = residuals.metadata["summary"]
    lines = {
        label: f"{_share(figures[f'used{suffix}'], figures['epochs'], 'epoch')}, "
        f"RMS {_length(figures[f'rms{suffix}_m'], 'mm')}"
        for label, suffix in _EDITING.items()
    }
    lines |= {
        "range biases estimated": f"{figures['segments']} (one for each unbroken segment)",
        "note": "; ".join(residuals.metadata["notes"]),
    }
    title = "distance between the two satellites, measured minus computed"
    return _format_summary(title, residuals, lines)


def format_line(label: str, text: str) -> str:
    """Return one line of a summary, indented and with its text in the second column."""
    return f"  {label:{_LABEL_WIDTH}} {text}"


def _format_summary(title: str, table: Table, lines: Mapping[str, str]) -> str:
    """Join the title, the kind of orbit, and those of the labelled lines that have a text.

    `table` gives only the kind of orbit, and whether the title is marked as simulated.
    """
    if table.metadata["simulated"]:
        title += " (simulated data)"
    lines = {"kind of orbit": table.metadata["kind"], **lines}
    return "\n".join([title, *(format_line(label, text) for label, text in lines.items() if text)])


def _describe_attitude(metadata: Metadata) -> str:
    """Return at how many epochs the attitude was measured, or else "nominal" with any reason."""
    figures = metadata["summary"]
    measured, solved = figures["epochs_attitude_measured"], figures["epochs_solved"]
    if measured:
        return f"measured at {_share(measured, solved, 'epoch')}"
    if fault := metadata.get("attitude_fault"):
        return f"nominal, because the quaternions were refused: {fault}"
    return "nominal"


def _describe_ambiguities(figures: Metadata) -> str:
    """Return how many ambiguities were fixed or, if all are float, their number and any ties."""
    if figures["ambiguities_fixed"]:
        return f"{_share(figures['ambiguities_fixed'], figures['ambiguities'])} fixed to integers"
    text = f"{figures['ambiguities']}, all float"
    if figures["ties"]:
        ties = count_in_words(figures["ties"], "integer tie", "integer ties")
        text += f", with {ties} between successive tracks"
    return text


def _describe_systems(by_name: Mapping[str, Metadata]) -> dict[str, str]:
    """Return a line on each constellation's phases and ambiguities, unless there is only GPS."""
    if by_name.keys() == {"GPS"}:
        return {}
    return {
        name: f"{_share(own['phases_used'], own['phases'], 'phase')} used, "
        f"RMS {_length(own['lc_rms_m'], 'mm')}, "
        f"{own['ambiguities_fixed']} of {own['ambiguities']} ambiguities fixed"
        for name, own in by_name.items()
    }


def _dynamics_lines(figures: Metadata, forces: Metadata) -> dict[str, str]:
    """Return, by label, lines on a reduced-dynamic orbit's forces and its fit to the kinematic."""
    accelerations = ", ".join(
        f"{label} {size_m_s2:.1e}"
        for label, size_m_s2 in zip(_DIRECTIONS.values(), forces["varying_m_s2"], strict=True)
    )
    differences = ", ".join(
        f"{label} {_length(figures[f'check_{name}_m'], 'cm')}"
        for name, label in _DIRECTIONS.items()
    )
    return {
        "gravity field": f"{forces['field']} to degree {forces['degree']}",
        "empirical accelerations": f"{accelerations} m/s2",
        "gaps bridged by forces": count_in_words(figures["epochs_bridged"], "epoch", "epochs"),
        "kinematic minus dynamic": f"RMS {differences}",
        "kinematic orbit's noise": f"{_length(figures['check_noise_m'], 'mm')} from epoch to epoch",
        "height offset": _describe_height(figures),
    }


def _describe_offsets(offsets: Mapping[str, float | None]) -> str:
    """Return the orbit's offsets that SLR sees, with sigmas in cm, or why there are none."""
    parts = [
        f"{label} {100 * value_m:+.1f} +- {100 * sigma_m:.1f} cm"
        for name, label in _DIRECTIONS.items()
        if (value_m := offsets[f"{name}_m"]) is not None
        and (sigma_m := offsets[f"sigma_{name}_m"]) is not None
    ]
    return ", ".join(parts) or "not estimated: there are too few passes or stations"


def _describe_significance(directions: list[str]) -> str:
    """Return the directions with a significant SLR offset and the likely cause, or "" if none."""
    if not directions:
        return ""
    labels = ", ".join(_DIRECTIONS[name] for name in directions)
    return f"{labels}; either the orbit or the reflector's offset is wrong"


def _describe_height(figures: Metadata) -> str:
    """Return the height offset that the forces imply with its sigma.

    Beyond the end of the table of Earth orientation, the text adds that the offset is not judged.
    """
    sigma = _length(figures["height_offset_sigma_m"], "cm")
    text = f"{100 * figures['height_offset_m']:+.1f} +- {sigma}"
    if figures["height_offset_limit_m"] is None:
        return f"{text}; not judged, because the table of Earth orientation ends too early"
    return f"{text}, as the forces imply it"


def _share(part: int, whole: int, noun: str = "") -> str:
    """Return a text such as "3 of 4 (75.0 %) epochs"."""
    share = f"{part} of {whole} ({100 * part / max(whole, 1):.1f} %)"
    if not noun:
        return share
    return f"{share} {noun}" if whole == 1 else f"{share} {noun}s"


def _length(value_m: float | None, unit: str) -> str:
    """Return a length as text in "cm" or "mm", to a tenth of a millimetre."""
    digits, scale = {"cm": (2, 100), "mm": (1, 1000)}[unit]
    return "unknown" if value_m is None else f"{Visible(value_m * scale):.{digits}f} {unit}"


def _list_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason}: {count}" for reason, count in counts.items())
