"""Stop a run that would leave stale results because Snakemake has no records of them.

Snakemake sees a changed setting by its records in `.snakemake/`, which a copy of the folder often
leaves behind. So a finished campaign saves its settings beside its results. If they differ from
today's, and some results are older than Snakemake's records, nothing could tell what to redo.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from kinorb.campaign.checksums import read_if_there
from kinorb.campaign.code_hash import ALL_STAGES, digest, source_hash
from kinorb.campaign.command_line import same_command
from kinorb.campaign.layout import Layout
from kinorb.campaign.parameters import campaign_settings, earth_orientation_hash
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish


class Guard:
    """The settings that are saved beside a campaign's results, and their check."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._saved = layout, layout.results / "settings.json"
        # An empty file that lies among Snakemake's records, and is as old as the first of them.
        self._records_begin = Path(".snakemake/metadata", f"kinorb-{digest(str(layout.results))}")

    def check(self, results: Iterable[str], first_rules: Sequence[str]) -> None:
        """Raise `KinorbError` if one of `results` may be stale without Snakemake knowing.

        `first_rules` names the rules from which all results follow.
        """
        if self._is_saved() or not self._has_no_record(results):
            return
        raise KinorbError(
            f"{self._what_changed()}. Snakemake has no records of the results in "
            f"{self._layout.results} (they are kept in .snakemake/), so it cannot tell which are "
            "out of date. Nothing was changed. To make them anew, without fetching anything:\n"
            f"  {same_command('--forcerun', *first_rules)}\n"
            f"To accept them as they are:\n  {same_command('--touch')}"
        )

    def begin_run(self) -> None:
        """Note that Snakemake keeps records from now on, and drop settings that no longer hold."""
        if not self._records_begin.exists():
            publish({self._records_begin: b""})
        if not self._is_saved():
            self._saved.unlink(missing_ok=True)

    def save_settings(self) -> None:
        """Save today's settings. Call this only when all results have been made with them."""
        if not self._is_saved():
            publish({self._saved: json.dumps(self._settings, indent=1).encode()})

    @cached_property
    def _settings(self) -> dict[str, object]:
        """Today's settings, with the hashes of the code and of the Earth's orientation."""
        return campaign_settings(self._layout) | {
            "earth_orientation": earth_orientation_hash(self._layout, {}),
            "code": source_hash(*ALL_STAGES),
        }

    def _saved_settings(self) -> dict[str, object]:
        """Return the settings in settings.json, or none if that is missing or damaged."""
        try:
            return dict(json.loads(read_if_there(self._saved)))
        except (ValueError, TypeError):
            return {}

    def _is_saved(self) -> bool:
        """Return whether the saved settings equal today's."""
        return self._saved_settings() == self._settings

    def _has_no_record(self, results: Iterable[str]) -> bool:
        """Return whether a result is older than the records, and could yet pass for current."""
        checksums = map(self._layout.checksum_file, self._layout.downloads())
        # A result from before all checksum files, as of an earlier release, is redone anyway.
        oldest_input_s = min(_write_times_s(checksums), default=math.inf)
        if oldest_input_s == math.inf:
            return False
        records_begin_s = min(_write_times_s([self._records_begin]), default=math.inf)
        return any(oldest_input_s <= at_s < records_begin_s for at_s in _write_times_s(results))

    def _what_changed(self) -> str:
        """Return a clause that names each setting that differs from the saved one."""
        if not (saved := self._saved_settings()):
            return "the last run did not finish the campaign, so its settings were not saved"
        changes = [
            "kinorb's code"
            if key == "code"
            else f"{key} (from {saved.get(key, 'its default')} to "
            f"{self._settings.get(key, 'its default')})"
            for key in dict.fromkeys([*saved, *self._settings])
            if saved.get(key) != self._settings.get(key)
        ]
        return f"changed since the results were made: {', '.join(changes)}"


def _write_times_s(paths: Iterable[str | Path]) -> Iterator[float]:
    """Yield the times at which those of the files that exist were last written."""
    for path in paths:
        with suppress(OSError):
            yield Path(path).stat().st_mtime
