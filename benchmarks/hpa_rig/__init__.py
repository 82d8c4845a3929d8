"""Runs the real HPA controller in closed loop, on imitated pods. It shares no code with our model of it."""
