"""The dispatcher's HTTP server, its routes, and who may call them."""
