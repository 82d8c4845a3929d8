"""The load generator. It sends a schedule from `aimd_shared.workload` to the dispatcher, open loop."""
