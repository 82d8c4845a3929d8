"""`aimd profile`: measures one replica of a real service, and fits a `[service]` table to it."""
