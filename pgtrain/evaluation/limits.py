"""How far a figure waits for an exact model."""

MAX_STATES = 300_000
SECONDS_BEFORE_TRAINING, SECONDS_AFTER_TRAINING, SECONDS_ON_REQUEST = 2.0, 20.0, 60.0
"""Of estimated work on an exact model. The last is for the commands whose whole job is a figure."""
