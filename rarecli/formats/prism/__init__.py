"""Read models in the PRISM language."""
