"""The results of many runs: sweeps, comparisons, tunings and worker counts. Each becomes a `Document`."""
