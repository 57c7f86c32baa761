"""The screening of observations into tracks without cycle slips, which needs no GNSS products."""
