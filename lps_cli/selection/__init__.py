"""Screens, tuning scores and the rules that prune a model."""
