"""A run, its tables and its folder."""
