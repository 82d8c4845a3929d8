"""Allocation policies, one to a file."""
