"""Sample the paths that hit the target, group them into routes, and describe them in words."""
