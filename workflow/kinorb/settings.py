"""The settings of the methods and of the validations, each declared once with its meaning.

Units are in the names. These are plain dataclasses, so that a job starts without importing
pydantic. The campaign's configuration is checked through `with_values` too, and the tables of
docs/settings.md are made from the fields.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self, TypeVar

from kinorb.errors import KinorbError

Value = TypeVar("Value")
KINEMATIC, REDUCED_DYNAMIC = "kinematic", "reduced-dynamic"  # the kinds of orbit


def _setting(default: Value, meaning: str, **limits: object) -> Value:
    """Declare a setting: return a dataclass field with its default, its meaning and its limits.

    A number must be positive, or at least `least` if that is given, and at most `most` (by default
    a million). A word must be among `choices`, or be made of `letters`.
    """
    return field(default=default, metadata={"meaning": meaning, **limits})


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Return the message that `name` is an unknown `what`, such as an unknown setting.

    It suggests the most similar of the `known` names, or lists them all if none is similar.
    """
    import difflib

    known = sorted(known)
    near = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
    return f"unknown {what} {name!r}; {advice}"


@dataclass(frozen=True)
class _Settings:
    """The base class of a group of settings, which checks new values against their limits."""

    def with_values(self, values: Mapping[str, object]) -> Self:
        """Return a copy with these values, or raise KinorbError for an unknown name or bad value.

        Values may be given as text, as on the command line.
        """
        limits = {f.name: f.metadata for f in fields(self)}
        checked = {}
        for name, value in values.items():
            if name not in limits:
                raise KinorbError(unknown("setting", name, limits))
            checked[name] = _convert_value(name, value, type(getattr(self, name)), limits[name])
        return replace(self, **checked)


def _convert_value(name: str, value: object, kind: type, limits: Mapping[str, Any]) -> object:
    """Convert a setting's value to the type `kind`, or raise KinorbError if it is not allowed."""
    word = str(value).strip().lower()
    if letters := limits.get("letters"):
        if not word or set(word.upper()) - set(letters):
            raise KinorbError(
                f"setting {name} is {value!r}; give one or more of the letters {letters}"
            )
        return "".join(letter for letter in letters if letter in word.upper())
    if kind in (bool, str):
        choices = limits.get("choices", ("true", "false"))
        if word not in choices:
            raise KinorbError(f"setting {name} is {value!r}; choose from {', '.join(choices)}")
        return word == "true" if kind is bool else word
    try:
        number = kind(word)
    except ValueError:
        number = math.nan
    least, most = limits.get("least"), limits.get("most", 1e6)
    high_enough = number > 0 if least is None else number >= least
    if not (high_enough and number <= most):
        low = "above 0" if least is None else f"from {least}"
        what = "a whole number" if kind is int else "a number"
        raise KinorbError(f"setting {name} is {value!r}; it must be {what} {low} up to {most:g}")
    return number


@dataclass(frozen=True)
class Screening(_Settings):
    """The settings of preprocessing, which uses the observations alone.

    The defaults are those of the method `paper`.
    """

    systems: str = _setting(
        "G",
        "The constellations that are used where observations, orbits, clocks and ANTEX all have "
        "them: any of G (GPS), E (Galileo) and R (GLONASS)",
        letters="GER",
    )
    min_strength: int = _setting(
        5,
        "Observations whose RINEX signal-strength digit (1 to 9) is below this are dropped",
        least=0,
        most=9,
    )
    track_gap_periods: float = _setting(
        1 / 2, "A gap longer than this many orbital periods starts a new track"
    )
    min_track_periods: float = _setting(
        1 / 6, "Tracks shorter than this many orbital periods are dropped", least=0, most=1
    )
    code_blunder_m: float = _setting(
        7.0,
        "A code is dropped as a blunder if PC - LC is farther than this from its running median; "
        "its phase is kept",
    )
    wide_lane_sigmas: float = _setting(
        4.0,
        "A jump of the Melbourne-Wübbena combination by more than this many sigmas is a cycle "
        "slip (Blewitt's test)",
    )
    wide_lane_floor_cycles: float = _setting(
        1.5,
        "A jump of the Melbourne-Wübbena combination by fewer wide-lane cycles than this is never "
        "a cycle slip",
    )
    geometry_free_limit_m: float = _setting(
        0.32,
        "A step of L1 - L2 that departs from its local rate by more than this is a cycle slip "
        "(0.32 m is Blewitt's six cycles of 5.4 cm)",
    )
    geometry_free_sigmas: float = _setting(
        0.0,
        "To be a cycle slip, a step of L1 - L2 must also be this many times the scatter around it",
        least=0,
    )
    ca_phase: bool = _setting(False, "Take the L1 phase from the C/A channel where the file has it")


@dataclass(frozen=True)
class Solver(_Settings):
    """The settings of the observation model and of the solution.

    The defaults are those of the method `paper`.
    """

    interval_s: float = _setting(
        30.0,
        "Time between the orbit's positions. The default is shortened to a multiple of the data's "
        "sampling if the steps would otherwise be uneven",
        least=0.1,
        most=900,
    )
    margin_s: float = _setting(
        0.0,
        "Time that is solved beyond each end of an arc and then cut off, to reduce the jumps at "
        "arc boundaries. `kinorb solve` uses no margin unless you set this",
        least=0,
        most=86400,
    )
    min_satellites: int = _setting(
        5,
        "An epoch gets a position only if it has at least this many satellites",
        least=4,
        most=12,
    )
    min_elevation_deg: float = _setting(
        -90.0,
        "Observations below this elevation at the antenna are dropped; -90 keeps all",
        least=-90,
        most=60,
    )
    min_tangent_height_m: float = _setting(
        100e3,
        "A signal from below the horizon is dropped if it passes the Earth lower than this, where "
        "the atmosphere delays and bends it",
        least=-1e6,
    )
    min_height_m: float = _setting(
        60e3,
        "A point position below this height above the ellipsoid counts as failed. Lower it for a "
        "receiver on the ground",
        least=-1e6,
    )
    orbit_points: int = _setting(
        10,
        "Number of records through which each polynomial interpolates a GNSS orbit",
        least=6,
        most=16,
    )
    antenna_offset: str = _setting(
        "paper",
        "Which offset of the receiver's antenna is used: the paper's estimate, or the calibrated "
        "one, as in VGN1B",
        choices=("paper", "calibrated"),
    )
    wind_up: bool = _setting(False, "Model the phase wind-up")
    shapiro: bool = _setting(
        False, "Model the signal's delay by the Earth's gravity (Shapiro delay)"
    )
    yaw_mask: bool = _setting(
        False,
        "Give a transmitter less weight and a separate ambiguity while it is off its nominal yaw",
    )
    weighting: str = _setting(
        "paper",
        "How phases are weighted: by 1/cos²(elevation) as printed in the paper, by "
        "sin²(elevation), or as estimated from the residuals",
        choices=("paper", "sine", "estimated"),
    )
    weight_cap_deg: float = _setting(
        80.0, "With the weighting `paper`, the weight stays constant above this elevation", most=89
    )
    phase_sigma_m: float = _setting(0.005, "A priori standard deviation of LC at 45° elevation")
    use_code: bool = _setting(False, "Use the code PC as an observation, beside the phase LC")
    code_biases: bool = _setting(
        False,
        "Estimate the biases of civil codes where no product gives them, and the receiver's bias "
        "of each pair of codes. Those of constellations and of GLONASS satellites always are",
    )
    code_bias_m: float = _setting(
        0.4, "Standard deviation of the part of PC's error that does not average out"
    )
    correlation_s: float = _setting(
        270.0,
        "Time for which phase errors stay correlated; a longer time widens the ambiguities' "
        "covariance",
        least=0,
    )
    point_outlier_m: float = _setting(
        10.0, "In point positioning, an observation with a larger residual than this is rejected"
    )
    ambiguity_sigma_m: float = _setting(
        10.0,
        "Standard deviation of the weak constraint that holds each ambiguity to its track's mean "
        "difference of phase and code",
    )
    slip_sigmas: float = _setting(
        5.0, "A step in the phase residuals of more than this many sigmas is a cycle slip"
    )
    slip_floor_m: float = _setting(
        0.04, "A step in the phase residuals that is smaller than this is never a cycle slip"
    )
    rejoin_tracks: bool = _setting(
        False,
        "Rejoin a track that preprocessing split at a cycle slip, if the residuals show no step "
        "there",
    )
    min_track_epochs: int = _setting(
        2,
        "A track is used only if it has at least this many epochs, and lasts at least this many "
        "times 30 s",
    )
    robust_sigmas: float = _setting(
        0.0,
        "Observations with residuals beyond this many sigmas get less weight; 0 gives plain least "
        "squares",
        least=0,
    )
    outlier_sigmas: float = _setting(
        8.0,
        "Observations with residuals beyond this many sigmas are dropped, unless `robust_sigmas` "
        "is 0",
    )
    iterations: int = _setting(
        0, "Number of extra rounds of reweighting before the final solution", least=0, most=50
    )
    antenna_map: bool = _setting(
        False, "Estimate and apply a phase centre variation (PCV) map of the receiver's antenna"
    )
    map_step_deg: int = _setting(
        10,
        "Angular resolution of a PCV map from one day of data; more data gives a finer map",
        least=2,
        most=30,
    )
    map_sigma_m: float = _setting(
        0.02,
        "Largest a priori standard deviation of the PCV map that is tried; cross-validation "
        "chooses this or a smaller one",
    )
    map_min_hours: float = _setting(
        10.0, "No PCV map is estimated from fewer hours of data than this", least=0
    )
    fix_ambiguities: bool = _setting(
        False,
        "Fix the ambiguities' differences within GPS and within Galileo to integers, if the "
        "products have phase biases",
    )
    fix_sigma_m: float = _setting(
        0.003,
        "Standard deviation of a track's fixed ambiguity, from errors of the GNSS orbit, clock and "
        "phase bias",
    )
    tie_tracks: bool = _setting(
        False,
        "Tie the successive tracks of a GPS or Galileo satellite to each other by whole cycles",
    )
    tie_sigma_m: float = _setting(
        0.008,
        "Standard deviation of a tied track's phase bias, from errors of the GNSS orbit and clock",
    )
    tie_walk_m: float = _setting(
        0.004,
        "Random walk of a GNSS satellite's phase bias in one hour, which loosens the ties between "
        "its tracks",
    )
    # The IGS's table of products gives its final orbits 2.5 cm an axis, and its clocks 20 ps.
    gps_orbit_sigma_m: float = _setting(
        0.025, "For the covariance: standard deviation of a GNSS orbit on each axis", least=0
    )
    gps_clock_sigma_m: float = _setting(
        0.006,
        "For the covariance: standard deviation of a GNSS clock's slowly varying error",
        least=0,
    )
    # kinorb's own rules, which docs/covariance.md explains.
    pattern_sigma_m: float = _setting(
        0.003,
        "For the covariance: standard deviation of the antennas' phase centre variations in LC",
        least=0,
    )
    antenna_sigma_m: float = _setting(
        0.005,
        "For the covariance: standard deviation of the receiver antenna's offset on each axis",
        least=0,
    )
    common_sigma_m: float = _setting(
        0.005,
        "For the covariance: standard deviation of the GNSS orbits' reference frame on each axis",
        least=0,
    )
    max_sigma_m: float = _setting(
        0.25,
        "An epoch is not `usable` if its formal 3D error, without the slowly varying errors, is "
        "above this. Coarsely sampled GNSS clocks raise the limit",
    )


@dataclass(frozen=True)
class Laser(_Settings):
    """The settings of the validation by satellite laser ranging (SLR)."""

    min_elevation_deg: float = _setting(
        10.0, "Normal points below this elevation at the station are not used", least=0, most=89
    )
    max_station_sigma_m: float = _setting(
        0.1, "A station is not used if the standard deviation of its coordinates is above this"
    )
    outlier_sigmas: float = _setting(
        4.0,
        "A pass is an outlier if its median is more than this many robust sigmas from the median "
        "of all points, and so is a point that far from its pass's median",
    )
    outlier_floor_m: float = _setting(
        0.05, "The limit that `outlier_sigmas` gives is never lower than this"
    )
    gross_error_m: float = _setting(
        1.0, "A residual larger than this is always an outlier, however much the others scatter"
    )
    pass_gap_s: float = _setting(
        1200.0, "A gap longer than this in a station's normal points starts a new pass"
    )
    offset_sigmas: float = _setting(
        3.0,
        "A mean offset of the orbit is significant if it exceeds `offset_floor_m` by more than "
        "this many sigmas",
    )
    offset_floor_m: float = _setting(
        0.02, "A mean offset of the orbit that is smaller than this is never significant"
    )


@dataclass(frozen=True)
class KBand(_Settings):
    """The settings of the validation by the K-band or laser range between twin satellites."""

    range_step_m: float = _setting(
        0.005,
        "A step in the measured range that is larger than this starts a new segment, which has "
        "its own bias",
    )
    min_segment_points: int = _setting(
        4, "A segment with fewer points than this is not used", least=2
    )
    min_segment_s: float = _setting(
        180.0, "A segment that is shorter than this is not used", least=0
    )
    outlier_sigmas: float = _setting(6.0, "A residual beyond this many robust sigmas is an outlier")
    outlier_floor_m: float = _setting(0.05, "A residual smaller than this is never an outlier")
    max_outlier_share: float = _setting(
        0.01, "At most this share of the points (0 to 1) is removed as outliers", least=0, most=1
    )


@dataclass(frozen=True)
class Method:
    """A named set of settings for preprocessing and for the solution."""

    name: str
    screening: Screening
    solver: Solver

    @property
    def kind(self) -> str:
        """Return the kind of orbit that the method gives: "kinematic" or "reduced-dynamic"."""
        return kind_of_method(self.name)

    def values(self) -> dict[str, Any]:
        """Return the value of every setting of the method, by the setting's name."""
        return asdict(self.screening) | asdict(self.solver)

    def with_values(self, values: Mapping[str, object]) -> "Method":
        """Return a copy with these settings changed, or raise KinorbError if one is not valid."""
        known = self.values()
        for name in values:
            if name not in known:
                raise KinorbError(unknown("setting", name, known))
        screening = {name: value for name, value in values.items() if hasattr(self.screening, name)}
        others = {name: value for name, value in values.items() if name not in screening}
        solver = self.solver.with_values(others)
        return Method(self.name, self.screening.with_values(screening), solver)


METHODS = {
    "paper": Method("paper", Screening(), Solver()),
    "refined": Method(
        "refined",
        Screening(
            systems="GER",
            min_strength=2,
            min_track_periods=0.0,
            geometry_free_limit_m=0.035,
            geometry_free_sigmas=3.0,
            ca_phase=True,
        ),
        Solver(
            margin_s=5400.0,
            antenna_offset="calibrated",
            wind_up=True,
            shapiro=True,
            yaw_mask=True,
            weighting="estimated",
            use_code=True,
            code_biases=True,
            rejoin_tracks=True,
            robust_sigmas=3.0,
            iterations=1,
            antenna_map=True,
            fix_ambiguities=True,
            tie_tracks=True,
        ),
    ),
}


def method_named(name: str, values: Mapping[str, object] | None = None) -> Method:
    """Return the method of this name, with `values` in place of its own settings.

    The reduced-dynamic method has the settings of `refined`, whose solution it fits. Raise
    KinorbError for an unknown method or setting, or for a value that is not allowed.
    """
    known = METHODS | {REDUCED_DYNAMIC: replace(METHODS["refined"], name=REDUCED_DYNAMIC)}
    if name not in known:
        raise KinorbError(unknown("method", name, known))
    return known[name].with_values(values or {})


def kind_of_method(name: str) -> str:
    """Return the kind of orbit that the named method gives: "kinematic" or "reduced-dynamic"."""
    return REDUCED_DYNAMIC if name == REDUCED_DYNAMIC else KINEMATIC


def _format_value(value: object) -> str:
    """Return a setting's value as the user would write it."""
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def reference_tables() -> str:
    """Return Markdown tables of all settings, with their default values and their meanings."""
    groups: dict[str, dict[str, _Settings]] = {
        "Preprocessing": {name: method.screening for name, method in METHODS.items()},
        "Solution": {name: method.solver for name, method in METHODS.items()},
        "Laser ranging": {"default": Laser()},
        "K-band ranging": {"default": KBand()},
    }
    lines = []
    for title, columns in groups.items():
        lines += [f"## {title}", "", f"| Setting | {' | '.join(columns)} | Meaning |"]
        lines.append("|---" * (len(columns) + 2) + "|")
        for f in fields(next(iter(columns.values()))):
            values = [getattr(settings, f.name) for settings in columns.values()]
            cells = [_format_value(value) for value in values]
            choices = ", ".join(f"`{choice}`" for choice in f.metadata.get("choices", ()))
            meaning = f.metadata["meaning"]
            if choices:
                meaning += f" (choices: {choices})"
            lines.append(f"| `{f.name}` | {' | '.join(cells)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)
