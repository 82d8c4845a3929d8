"""Policies that decide the number of workers, and the replica set that carries their decisions out."""
