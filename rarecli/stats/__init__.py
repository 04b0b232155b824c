"""The statistics of replications: intervals, diagnostics, variance theory and root finding."""
