"""Results as people see them: in the terminal, as an offline page, or in a notebook."""
