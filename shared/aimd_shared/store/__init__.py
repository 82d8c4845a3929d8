"""The store: Redis holds every accepted job.

Each change of state is one atomic Lua script. A script is idempotent, so it can safely be sent twice.
"""
