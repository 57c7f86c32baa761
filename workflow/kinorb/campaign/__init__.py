"""Everything that knows of paths: configuration, downloads, jobs, statistics, report."""
