"""Step 1: the choice of λ."""
