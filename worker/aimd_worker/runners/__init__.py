"""The ways of really doing a job. A paced worker has no runner: it only waits for size / γ."""
