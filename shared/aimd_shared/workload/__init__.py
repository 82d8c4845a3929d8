"""The requests of a run: their arrival times and sizes, the traces they come from, and clients' retries."""
