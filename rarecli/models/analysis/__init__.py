"""What can be read off a model without simulating it."""
