"""The file formats, one module each: readers from bytes to arrays, and some writers."""
