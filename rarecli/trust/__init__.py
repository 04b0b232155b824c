"""Whether a row can be trusted: every warning, with its test and its remedy."""
