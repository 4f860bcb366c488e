"""The kinds of action. Each turns a network's outputs into a distribution. Read `kind.py` first."""

from pgtrain.actions.amounts import Amounts
from pgtrain.actions.choices import Choices
from pgtrain.actions.kind import KINDS, ActionKind
from pgtrain.core.checks import InputError
from pgtrain.spaces import Spaces

__all__ = ["ActionKind", "Amounts", "Choices", "kind_of"]


def kind_of(spaces: Spaces) -> ActionKind:
    """A new head for a model's actions."""
    name = spaces.hints.action_kind or (Amounts if spaces.bounds else Choices).__name__
    if name not in KINDS:
        raise InputError(f"The actions are of the kind {name}: import the module that defines it first.")
    return KINDS[name](spaces)
