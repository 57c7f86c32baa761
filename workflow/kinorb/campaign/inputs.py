"""The input functions of the rules: which arcs, days and months a job reads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import product
from pathlib import Path

from snakemake.io import ancient, local

from kinorb.archives.sources import SERIES_ROLES, Download
from kinorb.campaign import by_month
from kinorb.campaign.checksums import why_due
from kinorb.campaign.layout import Layout
from kinorb.campaign.opening import open_run
from kinorb.campaign.parameters import Values, settings_of_job
from kinorb.campaign.run import Run, errors_as_one_line, stop
from kinorb.geodesy.time import DAY_NS
from kinorb.report.names import CONTROL

Wildcards = Mapping[str, str]
InputFunction = Callable[[Wildcards], list[str]]


class Inputs:
    """The functions that the rule files name under `input`, and their `settings`."""

    def __init__(self, run: Run) -> None:
        self._run, self._is_open = run, False
        self._checksum_file = cache(lambda wanted: _local(self.layout.checksum_file(wanted))[0])
        self._has_jobs_within_months = self._has_months_as_jobs = False

    @property
    def layout(self) -> Layout:
        return self._run.layout

    def settings(self, *names: str) -> Callable[[Wildcards], Values]:
        """Return the param with the values of these names, which campaign/parameters.py lists."""
        return lambda wildcards: settings_of_job(
            self.layout, names, self._read_wildcards(wildcards)
        )

    def daily(self, role: str, *, twins: bool = False, for_map: bool = False) -> InputFunction:
        """Return the checksum files of the days of a product that a job's arcs read.

        With `twins`, the other satellite's count too. With `for_map`, only the arcs of the month's
        antenna map do.
        """

        def paths(wildcards: Wildcards) -> list[str]:
            layout, values = self.layout, self._read_wildcards(wildcards)
            self._require_one_level(is_month_job=False)
            if role == "reference" and "month" in values and values["method"] != CONTROL:
                return []
            downloads = (
                wanted
                for satellite in self._satellites(values, twins=twins)
                for arc in (layout.map_arcs(values["month"]) if for_map else self._arcs(values))
                for wanted in layout.downloads_read(role, values["method"], satellite, arc).values()
            )
            return list(map(self._checksum_file, dict.fromkeys(downloads)))

        return paths

    def checksums(self, downloads: Callable[..., Sequence[Download]], *keys: str) -> InputFunction:
        """Return the checksum files of the downloads that a function of these wildcards gives."""

        def paths(wildcards: Wildcards) -> list[str]:
            values = self._read_wildcards(wildcards)
            return list(map(self._checksum_file, downloads(*(values[key] for key in keys))))

        return paths

    def antenna_map(self, wildcards: Wildcards) -> list[str]:
        """Return the map for an arc: its month's, the user's own, or none."""
        layout, method, satellite = self.layout, wildcards["method"], wildcards["satellite"]
        if layout.makes_map(method, satellite):
            month = wildcards["arc"][:7]
            return _local(layout.results / method / satellite / f"antenna_maps/{month}.atx")
        given = layout.given_map(method, satellite)
        return _local(given) if given else []

    def each(self, *patterns: str, twins: bool = False) -> InputFunction:
        """Return these outputs of other rules, for all values of the wildcards that a job lacks."""

        def paths(wildcards: Wildcards) -> list[str]:
            values = self._read_wildcards(wildcards)
            return _local(
                *(path for one in patterns for path in self._fill_pattern(one, values, twins))
            )

        return paths

    def gathered(self, *patterns: str) -> InputFunction:
        """Return what `each` does or, where each month is one job, the outputs of those jobs."""

        def paths(wildcards: Wildcards) -> list[str]:
            values = self._read_wildcards(wildcards)
            is_of_one_month = "day" in values and values["day"] not in self.layout.shared_days
            if is_of_one_month or not self._run.is_by_month:
                return self.each(*patterns)(wildcards)
            months = sorted({arc[:7] for arc in self._arcs(values)})
            return _local(*(by_month.listing_file(self.layout, month) for month in months))

        return paths

    def of_campaign(self, *patterns: str) -> InputFunction:
        """Return the outputs that no single month writes, such as a day that two months share."""

        def paths(_: Wildcards) -> list[str]:
            is_daily = "{day}" in "".join(patterns)
            jobs = [{"day": day} for day in self.layout.shared_days] if is_daily else [{}]
            return [path for values in jobs for path in self.each(*patterns)(values)]

        return paths

    def if_arcs_are_submitted(self, pattern: str) -> InputFunction:
        """Return an output for each arc under `cluster_unit: arc` on a cluster, and else none."""
        return lambda wildcards: self.each(pattern)(wildcards) if self._run.submits_arcs else []

    def all_downloads(self, _: Wildcards) -> list[str]:
        """Return every checksum file or, where each month is one job, the months' marks."""
        layout = self.layout
        self._open_run_once()
        if self._run.is_by_month:
            return _local(*(layout.results / f"downloads/{month}.done" for month in layout.months))
        return list(map(self._checksum_file, layout.downloads()))

    def series_mark(self, wildcards: Wildcards) -> list[str]:
        """Return the mark that a download waits for, which says that the series has the span.

        It is `ancient`, and so orders the jobs but redoes none. Snakemake overlooks all changes
        behind an `ancient` input whose job is forced, so it is an ordinary input then.
        """
        if self.layout.config.simulate:
            return []
        of_any_series, of_this_series = _local(*self.layout.series_marks)
        mark = of_this_series if self._download(wildcards).role in SERIES_ROLES else of_any_series
        return [mark if self._run.forces("download_series") else ancient(mark)]

    def download_priority(self, wildcards: Wildcards) -> int:
        """Rank a download by its day, so that the first arcs can be solved before the last."""
        wanted, (start_ns, end_ns) = self._download(wildcards), self.layout.span_ns
        if wanted.role in SERIES_ROLES:  # download_series has fetched it, so it takes no time
            return (end_ns - start_ns) // DAY_NS + 2
        return max(end_ns - wanted.time_ns, 0) // DAY_NS

    def is_fetch_forced(self, wildcards: Wildcards) -> bool:
        """Return whether --forcerun names the rule `download`, or this job's checksum file."""
        name = wildcards.get("file")
        is_named = name and self._checksum_file(self._download(wildcards)) in self._run.forced
        return bool(is_named) or self._run.forces("download")

    def if_download_is_due(self, wildcards: Wildcards) -> list[str]:
        """Return the input that makes a download's job run again if its file is out of date."""
        return self._due_mark(is_due=self._download(wildcards) in self._due_downloads)

    def if_a_download_is_due(self, wildcards: Wildcards) -> list[str]:
        """Return the input that makes download_month run if one of its files is due or forced."""
        layout = self.layout
        is_due = any(
            wanted in self._due_downloads or not layout.checksum_file(wanted).exists()
            for wanted in layout.downloads_of(self._read_wildcards(wildcards)["month"])
        )
        return self._due_mark(is_due=is_due or self._run.forces("download"))

    def if_month_has_changed(self, wildcards: Wildcards) -> list[str]:
        """Return the input that makes run_month run if its files changed or a rule is forced."""
        has_changed = by_month.has_changed(self.layout, self._read_wildcards(wildcards)["month"])
        self._require_one_level(is_month_job=True)
        return self._due_mark(is_due=has_changed or bool(self._run.forced_within_months))

    def if_map_is_forced(self, _: Wildcards) -> list[str]:
        """Return the input that makes a map's job run under `--forcerun new_antenna_map`."""
        return self._due_mark(is_due=self._run.forces("new_antenna_map"))

    def _due_mark(self, *, is_due: bool) -> list[str]:
        """Return the file that each call writes anew, flagged `ancient` unless the job is due."""
        (mark,) = _local(self._run.due_mark)
        return [mark if is_due else ancient(mark)]

    @cached_property
    def _due_downloads(self) -> dict[Download, str]:
        """The downloads that have a checksum file and yet must be made again, with the causes."""
        if not self._run.is_outermost:
            return {}
        causes = {wanted: why_due(self.layout, wanted) for wanted in self.layout.downloads()}
        return {wanted: cause for wanted, cause in causes.items() if cause}

    def _open_run_once(self) -> None:
        """Call `open_run` once, to check the folder and start the job server.

        The first input function does so, as only then Snakemake has all its flags.
        """
        if not self._is_open:
            self._is_open = True
            with errors_as_one_line():
                open_run(
                    self._run, self._due_downloads, lambda pattern: self._fill_pattern(pattern, {})
                )

    def _download(self, wildcards: Wildcards) -> Download:
        """Return the download that the wildcard `file` names, and stop if there is none."""
        self._open_run_once()
        if wanted := self.layout.downloads_by_name.get(wildcards["file"]):
            return wanted
        raise stop(f"{wildcards['file']} is no download of this campaign")

    def _read_wildcards(self, wildcards: Wildcards) -> dict[str, str]:
        """Return a job's wildcards as a dict, and stop if their time is not the campaign's."""
        self._open_run_once()
        layout, values = self.layout, dict(wildcards.items())
        for key, known in (("arc", layout.arcs), ("month", layout.months)):
            if key in values and values[key] not in known:
                raise stop(f"{values[key]} is no {key} of this campaign")
        if "day" in values and not layout.arcs_of_day(values["day"]):
            raise stop(f"{values['day']} is no day of this campaign")
        return values

    def _arcs(self, values: Wildcards) -> Sequence[str]:
        """Return the arcs that a job with these wildcards covers."""
        if "arc" in values:
            return [values["arc"]]
        if "day" in values:
            return self.layout.arcs_of_day(values["day"])
        return self.layout.months[values["month"]] if "month" in values else list(self.layout.arcs)

    def _satellites(self, values: Wildcards, *, twins: bool) -> Sequence[str]:
        """Return the job's satellite, with its twin if `twins` is set, or else all satellites."""
        if name := values.get("satellite"):
            return [name, self.layout.satellites[name].twin] if twins else [name]
        return list(self.layout.satellites)

    def _fill_pattern(self, pattern: str, values: Wildcards, twins: bool = False) -> Iterator[str]:
        """Yield the paths of a pattern for each method, satellite and time that `values` allow."""
        layout, arcs = self.layout, self._arcs(values)
        pattern = str(pattern).replace("<campaign>", layout.config.campaign)
        months = dict.fromkeys(arc[:7] for arc in arcs)
        days = (day for month in months for day in layout.days_written(month))
        times = {"arc": arcs, "month": months, "day": [values["day"]] if "day" in values else days}
        unit = next((key for key in times if f"{{{key}}}" in pattern), "")
        owners = [
            (method, satellite)
            for satellite in self._satellites(values, twins=twins)
            for method in _methods_with_file(layout, pattern, satellite)
            if values.get("method", method) == method
        ]
        yield from dict.fromkeys(
            pattern.format_map({"method": method, "satellite": satellite, unit: time})
            for (method, satellite), time in product(owners, times.get(unit, [""]))
        )

    def _require_one_level(self, *, is_month_job: bool) -> None:
        """Stop if a month's job and this Snakemake would both make the month's files."""
        self._has_months_as_jobs |= is_month_job
        self._has_jobs_within_months |= not is_month_job
        if self._has_months_as_jobs and self._has_jobs_within_months:
            raise stop(
                "here each month is one job, and no rule can wait for an arc's files as well. "
                "Let it wait for monthly.parquet, or ask for it alone after the campaign"
            )


def _methods_with_file(layout: Layout, pattern: str, satellite: str) -> list[str]:
    """Return the methods for which a satellite has a file of this pattern."""
    if pattern.endswith(".atx"):
        return [method for method in layout.methods if layout.makes_map(method, satellite)]
    if pattern.endswith("covariance.parquet") or "/tracks/" in pattern:
        return layout.kinematic_methods
    if "/ranging/" not in pattern:
        return list(layout.methods)
    if "kband" in Path(pattern).name:
        is_ranged = satellite in [first for first, _ in layout.twins]
    else:
        is_ranged = layout.has_slr(satellite)
    return layout.checked_methods(satellite) if is_ranged else []


def _local(*paths: object) -> list[str]:
    """Flag paths as `local`, so that Snakemake does not put a module's prefix before them again."""
    return [local(str(path)) for path in paths]
