"""One module a file format: bytes to arrays, and back where kinorb writes it."""
