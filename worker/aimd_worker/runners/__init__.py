"""Runners do a job's real work. A paced worker has no runner: it only waits for size / γ."""
