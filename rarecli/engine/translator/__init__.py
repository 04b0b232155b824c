"""Translate the driver's source from a subset of Python into LLVM text."""
