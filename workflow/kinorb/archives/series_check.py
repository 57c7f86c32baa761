"""Tell whether a series has enough of a span's products, and if not, which setting would help."""

from collections.abc import Mapping, Sequence

from kinorb.archives.check import ANSWERS, probe_mirrors
from kinorb.archives.network import Network
from kinorb.archives.receipts import Receipt
from kinorb.archives.shortfall import describe_days, describe_faults
from kinorb.archives.sources import Download
from kinorb.errors import KinorbError


def missing_if_too_many(role: str, receipts: Mapping[Download, Receipt]) -> list[Download]:
    """Return a product's missing files if they are too many to go on: any ANTEX, or most days."""
    needed = [one for one in receipts if one.role == role and one.needed]
    missing = sorted((one for one in needed if receipts[one].lacking), key=lambda one: one.time_ns)
    tolerated = 0 if role == "antex" else len(needed) / 2
    return missing if len(missing) > tolerated else []


def series_error(
    missing: Sequence[Download], receipts: Mapping[Download, Receipt], network: Network
) -> KinorbError:
    """Return the error that stops a run for these missing files of one product, with a remedy.

    `receipts` are those of all files asked for so far. To find a remedy, this may ask the mirrors
    of other series over the network.
    """
    sample = missing[len(missing) // 2]
    role, receipt = sample.role, receipts[sample]
    needed = sum(one.role == role and one.needed for one in receipts)
    if role == "antex":
        what = "the ANTEX"
    elif needed == 1:
        what = f"the {role} of {describe_days(missing)}"
    else:
        what = f"the {role} of {len(missing)} of {needed} days ({describe_days(missing)})"
    stopped = "Nothing else was fetched, as too few arcs could be solved."
    faults = {host: cause for one in missing for host, cause in receipts[one].faults.items()}
    if faults:
        # The mirrors that did answer do not have the files, so the series may well not have them.
        some_said_no = any(receipts[one].absent for one in missing)
        other = _find_other_series(sample, network) if some_said_no else None
        text = f"{what} could not be fetched. {stopped} {describe_faults(faults, missing)}"
        if other:
            text += f" The other mirrors do not have them; `series: {other}` covers that time."
        return KinorbError(text)
    return KinorbError(
        f"no source has {what}. {receipt.name}: {receipt.lacking}. {stopped} "
        + _remedy(sample, network)
    )


def _remedy(sample: Download, network: Network) -> str:
    """Return the advice for a file that no mirror has: another series, host or source."""
    closed = [one.host for one in sample.candidates if one.host in network.passed_over]
    if other := _find_other_series(sample, network):
        return f"Set `series: {other}`, which has the products of {describe_days([sample])}."
    if closed:
        return f"Allow {', '.join(dict.fromkeys(closed))} again under `hosts`."
    tried = " or ".join(sample.other_series())
    own = f"Name a mirror or a local folder that has them under `sources.{sample.role}`"
    return f"{own}; {tried} could not be had for that time either." if tried else f"{own}."


def _find_other_series(sample: Download, network: Network) -> str | None:
    """Ask the mirrors for another series that has all products of a file's day, and name it."""
    others = sample.other_series()
    answers = probe_mirrors([one for products in others.values() for one in products], network)
    for name, products in others.items():
        if all(ANSWERS in answers[one].values() for one in products):
            return name
    return None
