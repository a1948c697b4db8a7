"""Models on new samples: scores, replication and cross-validation."""
