"""Parse formulas into expression trees, and print trees as formulas."""
