"""Workers as the containers of a Compose project."""
