"""The Lightning module, its callbacks, checkpoints and loggers."""
