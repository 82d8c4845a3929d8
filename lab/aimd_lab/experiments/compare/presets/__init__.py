"""The usual contenders of each kind of comparison. Each policy declares the ranges in which it is tuned."""
