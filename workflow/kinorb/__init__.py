"""Kinematic orbits of low Earth orbiters from dual-frequency GPS data."""

__version__ = "0.1.0"
