"""Which cells hold the times, and what they mean."""
