"""How long a silent service keeps its place."""

WORKER_LEASE_S = 3.0
LEADER_LEASE_S = 2.0
HEARTBEAT_S = 0.5
