"""The lasso over all candidates, and its exact path."""
