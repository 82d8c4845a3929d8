"""A worker's queue, the pace γ at which it is served, and the records that are kept of both."""
