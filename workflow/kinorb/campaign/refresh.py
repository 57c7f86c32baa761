"""`kinorb refresh`: ask the archives again, so that the next run redoes only what differs."""

from collections.abc import Sequence

from kinorb.archives.obtain import refresh_all
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import UNDATED_ROLES, Download
from kinorb.campaign.checksums import write_checksums
from kinorb.campaign.layout import Layout, Span, month_span
from kinorb.errors import KinorbError
from kinorb.geodesy.time import DAY_NS, iso, parse_time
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
        spans = list(map(_parse_days, days))
        downloads = [one for one in downloads if any(_holds_part_of(one, span) for span in spans)]
    if not downloads:
        raise KinorbError(f"--days {' '.join(days)}: the campaign reads no such file of those days")
    return downloads


def _parse_days(text: str) -> Span:
    """Return the span of one ISO day, or of the days FIRST..LAST."""
    first, _, last = text.partition("..")
    first_ns, last_ns = parse_time(first), parse_time(last or first)
    return first_ns - first_ns % DAY_NS, last_ns - last_ns % DAY_NS + DAY_NS


def _holds_part_of(wanted: Download, span_ns: Span) -> bool:
    """Return whether a file has data of a span. Files without a date, such as ANTEX, have none."""
    if wanted.role in (*UNDATED_ROLES, "antex"):
        return False
    start_ns, end_ns = wanted.time_ns, wanted.time_ns + DAY_NS
    if wanted.role == "normal_points":
        start_ns, end_ns = month_span(iso(start_ns)[:7])
    return start_ns < span_ns[1] and end_ns > span_ns[0]
