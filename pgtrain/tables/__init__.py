"""Models that are tables of transitions, and the readers of their files."""

from pgtrain.tables.model import TableModel

__all__ = ["TableModel"]
