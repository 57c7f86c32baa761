"""A campaign's summary tables, checks, figures and HTML report, all made from Parquet tables."""
