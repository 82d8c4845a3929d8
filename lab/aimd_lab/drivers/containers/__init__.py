"""What needs the Docker Engine: scaling a Compose project's workers, and enforcing γ as a CPU quota."""
