"""Admission policies, one to a file, with the ramps and shares that they use."""
