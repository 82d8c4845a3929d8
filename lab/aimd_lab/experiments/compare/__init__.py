"""Runs the same arrivals through several policies, tunes each alike, and ranks them at equal cost."""
