"""The life of a result row: its pilot, replications, stopping rule, checkpoint and `find`."""
