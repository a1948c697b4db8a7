"""Penalised and plain likelihood fits on a small explicit design."""
