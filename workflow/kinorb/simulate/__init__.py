"""A synthetic archive in the real formats, with a known truth."""
