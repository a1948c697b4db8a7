"""SNPs in the columns or rows of a table."""
