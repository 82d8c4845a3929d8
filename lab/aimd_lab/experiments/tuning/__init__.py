"""`aimd tune`: α and β, or an autoscaler's settings, for a latency target."""
