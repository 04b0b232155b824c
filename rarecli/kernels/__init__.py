"""Compiled simulation in SIMD lanes: code generation, random streams and the cache."""
