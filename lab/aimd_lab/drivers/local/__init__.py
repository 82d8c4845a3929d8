"""A testbed on local processes."""
