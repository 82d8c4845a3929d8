"""Changing the running cluster: what may be changed, the checks, and what the model expects of it."""
