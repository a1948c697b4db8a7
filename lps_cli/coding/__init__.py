"""Columns to bit-packed variables, by rules that can be saved and applied again."""
