"""The two steps of LASSO-Patternsearch, and their scores."""
