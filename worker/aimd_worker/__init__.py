"""The worker: a first-come, first-served queue, served at the rate that its allocation policy sets."""
