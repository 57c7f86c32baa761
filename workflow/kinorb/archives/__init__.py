"""The table of sources, downloads from them, and the store that keeps those."""
