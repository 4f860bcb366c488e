"""Simulators that keep their own state: copies of them, in this process and in workers.

A worker imports `worker.py`, `coroutines.py` and what those need, so they must do without torch and Numba.
"""
