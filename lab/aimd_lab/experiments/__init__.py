"""Questions that take many runs, or none: sweep, compare, tune and the fluid model."""
