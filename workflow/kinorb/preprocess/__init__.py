"""Screening, tracks and slips, from the observations alone."""
