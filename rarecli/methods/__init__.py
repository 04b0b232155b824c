"""The estimators. Each turns a Plan into one Replication, and none knows the model."""
