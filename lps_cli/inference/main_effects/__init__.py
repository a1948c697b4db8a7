"""The SNPs and factors that have an effect of their own."""
