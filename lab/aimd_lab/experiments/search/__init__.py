"""The one search for good settings, which `aimd compare` and `aimd tune` share."""
