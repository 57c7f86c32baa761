"""The table of sources, and downloads from them."""
