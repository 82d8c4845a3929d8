"""The one way in which an experiment makes its runs: here, on every core or on a cluster, and only once."""
