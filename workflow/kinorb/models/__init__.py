"""The models of GPS and laser ranges, and of the satellites and stations at their ends."""
