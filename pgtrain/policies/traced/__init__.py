"""A twin for a user's own module. `graph.py` reads the module into the `steps.py` that a twin is made of."""
