"""Experiments that make many runs, or solve the model. They compute; `report` words and draws the results."""
