"""The same arrivals through several policies, compared on latency, capacity and rate changes."""
