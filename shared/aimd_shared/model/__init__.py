"""Predictions of how the system behaves. Controllers never import them."""
