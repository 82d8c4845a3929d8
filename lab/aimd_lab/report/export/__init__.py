"""Saves plots as SVG or PDF files. Matplotlib draws them, from the description that a page gives plotly."""
