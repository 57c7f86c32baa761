"""The `settings` of the rules: plain values, which Snakemake records and shows when they change.

A rule names what it depends on. A name is one of these:

- a key of the configuration, such as "series";
- a group of `_GROUPS`, such as "solver", which gives the values that differ from the defaults
  (the defaults are code, and so are in the rule's hash);
- one value of a group, such as "solver.margin_s";
- one of `_FACTS`, which follow from the configuration, such as "span".
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cache

from kinorb.archives.receipts import file_sha256
from kinorb.campaign.config import Config
from kinorb.campaign.layout import Layout, Span, day_span
from kinorb.errors import KinorbError
from kinorb.geodesy.earth_orientation import orientation_digest
from kinorb.geodesy.time import iso
from kinorb.preprocess.margins import add_margins

Wildcards = Mapping[str, str]
Values = dict[str, object]
_OF_REFLECTOR = ("reflector_m", "reflector", "sphere_offset_m", "ilrs_id", "ilrs_name")


def _satellite_values(config: Config, name: str, *, of_reflector: bool) -> Values:
    """Return a satellite's data for laser ranging or, without `of_reflector`, all the rest."""
    values = vars(config.satellite(name))
    return {key: value for key, value in values.items() if (key in _OF_REFLECTOR) == of_reflector}


_GROUPS: dict[str, Callable[[Config, str, str], Values]] = {
    "screening": lambda config, method, _: asdict(config.method(method).screening),
    "solver": lambda config, method, _: asdict(config.method(method).solver),
    "laser": lambda config, *_: asdict(config.laser()),
    "k_band": lambda config, *_: asdict(config.kband_rules()),
    "satellite": lambda config, _, name: _satellite_values(config, name, of_reflector=False),
    "reflector": lambda config, _, name: _satellite_values(config, name, of_reflector=True),
}


def job_span(layout: Layout, wildcards: Wildcards) -> Span:
    """Return the times that a job covers: its arc, its day, its month, or the whole campaign."""
    if "arc" in wildcards:
        return layout.arcs[wildcards["arc"]]
    if "day" in wildcards:
        start_ns, end_ns = day_span(wildcards["day"])
        return max(start_ns, layout.span_ns[0]), min(end_ns, layout.span_ns[1])
    return layout.span_of(wildcards["month"]) if "month" in wildcards else layout.span_ns


def _span_text(start_ns: int, end_ns: int) -> str:
    return f"{iso(start_ns)} to {iso(end_ns)}"


def _map_span(layout: Layout, wildcards: Wildcards) -> str:
    """Return, as text, the span of the arcs that make the month's antenna map."""
    arcs = layout.map_arcs(wildcards["month"])
    return _span_text(layout.arcs[arcs[0]][0], layout.arcs[arcs[-1]][1])


def _given_map(layout: Layout, wildcards: Wildcards) -> str | None:
    """Name the user's own map with its hash, as a copy may be older than the one it replaces."""
    path = layout.given_map(wildcards["method"], wildcards["satellite"])
    return f"{path} ({_hash_once(path)})" if path else None


def earth_orientation_hash(layout: Layout, wildcards: Wildcards) -> str:
    """Return the hash of the Earth's orientation on a job's days, and on those of its margins."""
    span_ns = job_span(layout, wildcards)
    if method := layout.methods.get(wildcards.get("method", "")):
        span_ns = add_margins(span_ns, method)
    return _orientation_digest(*span_ns)


_hash_once, _orientation_digest = cache(file_sha256), cache(orientation_digest)
_FACTS: dict[str, Callable[[Layout, Wildcards], object]] = {
    "span": lambda layout, wildcards: _span_text(*job_span(layout, wildcards)),
    "map_span": _map_span,
    "given_map": _given_map,
    "earth_orientation": earth_orientation_hash,
    "days": lambda layout, wildcards: " ".join(layout.days_written(wildcards["month"])),
    "has_own_page": lambda layout, _: len(layout.months) > 1,
    "campaign_settings": lambda layout, _: campaign_settings(layout, with_span=False),
}


def settings_of_job(layout: Layout, names: tuple[str, ...], wildcards: Wildcards) -> Values:
    """Return the values that these names stand for, for the job with these wildcards."""
    owner = wildcards.get("method", ""), wildcards.get("satellite", "")
    values = dict(_configured_values(layout, names, *owner))
    for name in names:
        if name in _FACTS and (fact := _FACTS[name](layout, wildcards)) is not None:
            values[name] = fact
    return values


@cache
def _configured_values(
    layout: Layout, names: tuple[str, ...], method: str, satellite: str
) -> Values:
    """Return the values of all names but the facts. They are the same for all arcs."""
    config = layout.config
    values: Values = {}
    for name in names:
        group, _, key = name.partition(".")
        if key:
            values[key] = _GROUPS[group](config, method, satellite)[key]
        elif group in _GROUPS:
            own = _GROUPS[group](config, method, satellite)
            usual = _default_values(config, group, method, satellite)
            values |= {key: own[key] for key in own if own[key] != usual.get(key)}
        elif group not in _FACTS:
            values[name] = config.model_dump(include={name})[name]
    return values


def _default_values(config: Config, group: str, method: str, satellite: str) -> Values:
    """Return a group's defaults. A satellite that is not built in has none."""
    defaults = config.model_copy(update={"settings": {}, "satellite_data": {}})
    try:
        return _GROUPS[group](defaults, method, satellite)
    except KinorbError:
        return {}


def campaign_settings(layout: Layout, *, with_span: bool = True) -> Values:
    """Return every key of the configuration that can change a result, but for those at default."""
    left_out = {"campaign", "hosts", "download", "data_dir", "cluster_unit", "user"}
    if not with_span:
        left_out |= {"start", "end"}
    values = layout.config.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
    if layout.given_maps:
        values["antenna_maps"] = {
            str(path): _hash_once(path) for path in layout.given_maps.values()
        }
    return values
