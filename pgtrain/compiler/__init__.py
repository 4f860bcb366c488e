"""Compile plain Python loops with Numba, cache the machine code, and run it on threads."""
