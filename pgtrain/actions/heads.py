"""Choose a policy's head."""

from pgtrain.actions.amounts import Amounts
from pgtrain.actions.choices import Choices
from pgtrain.actions.kind import KINDS, ActionKind
from pgtrain.actions.named import Named
from pgtrain.core.checks import InputError
from pgtrain.spaces import Spaces


def kind_of(spaces: Spaces) -> ActionKind:
    """A new head for a model's actions."""
    usual = Named if spaces.is_mixed else Amounts if spaces.bounds else Choices
    name = spaces.hints.action_kind or usual.__name__
    if name not in KINDS:
        raise InputError(f"The actions are of the kind {name}: import the module that defines it first.")
    return KINDS[name](spaces)
