"""Files in, tables out: loading, input checks, table schemas, the public functions."""
