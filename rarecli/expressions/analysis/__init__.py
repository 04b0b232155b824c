"""What can be deduced from an expression: normal forms, bounds and derivatives."""
