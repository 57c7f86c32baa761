"""`kinorb refresh`: ask the archives again, so that the next run redoes only what differs."""

from collections.abc import Sequence

from kinorb.archives.obtain import refresh_all
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import UNDATED_ROLES, Download
from kinorb.campaign.checksums import write_checksums
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.geodesy.time import iso
from kinorb.settings import unknown


def refresh_campaign(
    layout: Layout, products: Sequence[str], days: Sequence[str], *, only_missing: bool
) -> bool:
    """Fetch a campaign's files again and update their checksum files. Return whether all answered.

    `products` and `days` limit that to some of the files, unless they are empty. Files that no run
    has asked for yet are left to the next run.
    """
    chosen = _choose_downloads(layout, products, days)
    known = [one for one in chosen if layout.checksum_file(one).exists() or Receipt.of(one.path)]
    if len(known) < len(chosen):
        print(f"{len(chosen) - len(known)} not fetched yet, and left to the next run")
    connections = layout.config.download.connections
    all_answered = refresh_all(known, layout.network, connections, lacking=only_missing)
    write_checksums(layout, [one for one in known if layout.checksum_file(one).exists()])
    return all_answered


def _choose_downloads(
    layout: Layout, products: Sequence[str], days: Sequence[str]
) -> list[Download]:
    """Return the campaign's files of these products that hold one of these days."""
    downloads = layout.downloads()
    roles = sorted({one.role for one in downloads})
    for product in products:
        if product not in roles:
            raise KinorbError(f"--product: {unknown('product', product, roles)}")
    if products:
        downloads = [one for one in downloads if one.role in products]
    if days:
        downloads = [one for one in downloads if _has_data_of(one, days)]
    if not downloads:
        raise KinorbError("--days: the campaign reads no such file of those days")
    return downloads


def _has_data_of(wanted: Download, days: Sequence[str]) -> bool:
    """Return whether a file is of one of these days. An undated file, such as ANTEX, is not."""
    if wanted.role in (*UNDATED_ROLES, "antex"):
        return False
    date = iso(wanted.time_ns)[:10]
    period = date[:7] if wanted.role == "normal_points" else date  # which come by the month
    return any(day.startswith(period) for day in days)
