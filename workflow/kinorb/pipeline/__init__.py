"""The steps from files to tables: loading, input checks, table schemas, the public functions."""
