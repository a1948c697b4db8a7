"""Generalised linear models: families, fits, rank, tails and estimates."""
