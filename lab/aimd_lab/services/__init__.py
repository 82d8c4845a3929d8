"""Services that run beside a cluster and act on it. They live in the lab since they need its backends."""
