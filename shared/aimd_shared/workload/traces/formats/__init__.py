"""A reader for each file format, which turns it into a `Sheet`. `layouts` picks the reader."""
