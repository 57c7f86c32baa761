"""An older edition of the table of Earth orientation, in place of the installed one."""

from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import astropy_iers_data

from kinorb.geodesy.earth_orientation import installed_table
from kinorb.geodesy.time import DAY_NS, MJD_OF_1970, parse_time


@contextmanager
def older_table(measured_to, predicted_to=None):
    """Install a table whose later rows are flagged as predictions, and then are blank."""
    measured, last = (
        parse_time(day) // DAY_NS + MJD_OF_1970
        for day in (measured_to, predicted_to or measured_to)
    )
    rows = []
    for row in Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines():
        mjd = float(row[7:15])
        if mjd <= measured:
            rows.append(row)
        elif mjd <= last:
            rows.append(f"{row[:16]}P{row[17:]}")
        elif mjd <= last + 50:
            rows.append(row[:15].ljust(len(row)))
    with TemporaryDirectory() as folder:
        file = Path(folder) / "finals2000A.all"
        file.write_text("\n".join(rows) + "\n")
        installed_table.cache_clear()
        try:
            with patch.object(astropy_iers_data, "IERS_A_FILE", file):
                yield
        finally:
            installed_table.cache_clear()
