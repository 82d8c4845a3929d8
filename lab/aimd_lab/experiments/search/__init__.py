"""The one search for good settings, which `aimd compare` and `aimd tune` share.

The search itself is in bayesian.py. rounds.py runs several side by side, and settings.py reads and writes
the values that they try.
"""
