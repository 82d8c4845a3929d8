"""Overload policies, one to a file. Each decides whether the dispatcher accepts or refuses a new request."""
