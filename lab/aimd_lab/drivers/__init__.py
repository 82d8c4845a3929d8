"""Each driver makes a run: in virtual time, on local processes, or by recording a running cluster."""
