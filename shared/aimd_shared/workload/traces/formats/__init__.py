"""Each layout of file, turned into a `Sheet`. `layouts` chooses among them."""
