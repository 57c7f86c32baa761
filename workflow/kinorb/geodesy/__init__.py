"""Time scales, frames, interpolation, Sun and Moon, tides."""
