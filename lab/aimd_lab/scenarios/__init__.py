"""What the lab does with a scenario before it runs: reading its manifest, changing its keys, planning it."""
