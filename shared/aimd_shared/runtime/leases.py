"""How long a worker or a leader may be silent before it is taken for dead, and the heartbeat's period."""

WORKER_LEASE_S = 3.0
LEADER_LEASE_S = 2.0
HEARTBEAT_S = 0.5
