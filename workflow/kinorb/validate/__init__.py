"""Comparison with a reference orbit, and laser ranging residuals."""
