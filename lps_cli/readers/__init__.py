"""One module a format, and the alignment of samples across files."""
