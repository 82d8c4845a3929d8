"""Whatever runs the workers: local processes, `aimd up`, Compose or Kubernetes, behind one interface."""
