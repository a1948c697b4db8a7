"""Kinship, and the mixed model that allows for it."""
