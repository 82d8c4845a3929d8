"""Policies that decide, at the door, which requests to take on."""
