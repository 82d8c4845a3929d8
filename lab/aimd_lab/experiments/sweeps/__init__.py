"""A scenario at each value of one key or two."""
