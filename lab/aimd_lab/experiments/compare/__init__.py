"""The same arrivals through several policies of one kind, each tuned alike, and compared at equal cost."""
