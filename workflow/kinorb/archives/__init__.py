"""The table of sources, the transfer of files from them, and the store of downloads."""
