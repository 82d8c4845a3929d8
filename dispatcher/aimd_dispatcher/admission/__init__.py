"""A job's way in: the overload policy, the batch queue, and the leader's admission loop."""
