"""Compile a problem to machine code that steps many paths at once in SIMD lanes."""
