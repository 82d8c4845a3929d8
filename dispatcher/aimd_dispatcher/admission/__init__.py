"""How a job gets to a worker: the overload policy, the batch queue, and the leader's admission loop."""
