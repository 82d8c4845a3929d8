"""Makes the runs of an experiment: in this process, on every core or on a cluster. It can resume."""
