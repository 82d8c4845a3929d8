"""Ordinary services for benchmarks/prediction.py, and the k6 client that measures them."""
