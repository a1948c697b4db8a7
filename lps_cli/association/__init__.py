"""One SNP at a time, streamed."""
