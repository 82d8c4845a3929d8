"""The usual contenders of each kind of comparison, with the ranges in which they are tuned."""
