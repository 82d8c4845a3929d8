"""A scaling policy in real time. `autoscaler.py` joins the parts that measure, act and publish."""
