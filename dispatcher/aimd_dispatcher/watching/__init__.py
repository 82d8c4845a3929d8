"""What the live page reads: the recent past, and a report on it."""
