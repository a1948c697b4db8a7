"""Step 2: from the lasso to the final model."""
