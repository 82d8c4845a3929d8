"""Workers as the pods of deploy/kubernetes. It needs the `kubernetes` extra."""
