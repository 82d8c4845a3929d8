"""A worker's queue: the rate server and its cycle log."""
