"""Checks of an orbit against a reference orbit, laser ranges and the twins' K-band range."""
