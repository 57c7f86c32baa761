"""Figures and the HTML report, from the Parquet tables alone."""
