"""Counts, rates and running totals: which columns hold them, and how they add up."""
