"""Sample trees (Fu and Jin): the best action now, from a simulator alone."""
