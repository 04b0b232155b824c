"""Read models in the JANI format."""
