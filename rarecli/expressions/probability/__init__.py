"""The distributions that a config may name, and the primitive draws that they are made of."""
