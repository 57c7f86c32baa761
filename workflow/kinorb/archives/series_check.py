"""Whether a series has enough of a span to go on, and if not, the one setting that mends it."""

from collections.abc import Mapping, Sequence

from kinorb.archives.check import ANSWERS, probe
from kinorb.archives.network import Network
from kinorb.archives.receipts import Receipt
from kinorb.archives.shortfall import days_text, faults_text
from kinorb.archives.sources import Download
from kinorb.errors import KinorbError


def missing_if_too_many(role: str, receipts: Mapping[Download, Receipt]) -> list[Download]:
    """A product's lacking files if they are too many: any ANTEX, or most days."""
    needed = [one for one in receipts if one.role == role and one.needed]
    lacking = sorted((one for one in needed if receipts[one].lacking), key=lambda one: one.time_ns)
    return lacking if len(lacking) > (0 if role == "antex" else len(needed) / 2) else []


def series_error(
    lacking: Sequence[Download], receipts: Mapping[Download, Receipt], network: Network
) -> KinorbError:
    sample = lacking[len(lacking) // 2]
    role, receipt = sample.role, receipts[sample]
    needed = sum(one.role == role and one.needed for one in receipts)
    what = f"{role} of {len(lacking)} of {needed} days ({days_text(lacking)})"
    what = "the ANTEX" if role == "antex" else f"the {what}"
    stopped = "Nothing else was fetched, as too few arcs could be solved."
    faults = {host: cause for one in lacking for host, cause in receipts[one].faults.items()}
    if faults:
        # The mirrors that did answer lack the files, so the series may well not have them.
        some_said_no = any(receipts[one].absent for one in lacking)
        other = _series_that_has(sample, network) if some_said_no else None
        return KinorbError(
            f"{what} could not be fetched. {stopped} {faults_text(faults, lacking)}"
            + (f" The other mirrors lack them; `series: {other}` has that time." if other else "")
        )
    return KinorbError(
        f"no source has {what}. {receipt.name}: {receipt.lacking}. {stopped} "
        + _remedy(sample, network)
    )


def _remedy(sample: Download, network: Network) -> str:
    closed = [one.host for one in sample.candidates if one.host in network.passed_over]
    if other := _series_that_has(sample, network):
        return f"Set `series: {other}`, which has the products of {days_text([sample])}."
    if closed:
        return f"Allow {', '.join(dict.fromkeys(closed))} again under `hosts`."
    tried = " or ".join(sample.other_series())
    own = f"Name a mirror or a local folder that has them under `sources.{sample.role}`"
    return f"{own}; {tried} could not be had for that time either." if tried else f"{own}."


def _series_that_has(sample: Download, network: Network) -> str | None:
    others = sample.other_series()
    answers = probe([one for products in others.values() for one in products], network)
    for name, products in others.items():
        if all(ANSWERS in answers[one].values() for one in products):
            return name
    return None
