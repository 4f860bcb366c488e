"""The kinds of action: `Choice`, `Amount`, `Pick` and `Split`, which a model's `actions` name.

`kind.py` says how a policy's head turns a network's outputs into a distribution. Read it first.
"""

from pgtrain.actions.amounts import Amount, Amounts
from pgtrain.actions.choices import Choice, Choices
from pgtrain.actions.kind import KINDS, ActionKind
from pgtrain.actions.named import Named
from pgtrain.actions.picks import Pick
from pgtrain.actions.splits import Split
from pgtrain.core.checks import InputError
from pgtrain.spaces import Spaces

__all__ = ["ActionKind", "Amount", "Amounts", "Choice", "Choices", "Named", "Pick", "Split", "kind_of"]


def kind_of(spaces: Spaces) -> ActionKind:
    """A new head for a model's actions."""
    usual = Named if spaces.is_mixed else Amounts if spaces.bounds else Choices
    name = spaces.hints.action_kind or usual.__name__
    if name not in KINDS:
        raise InputError(f"The actions are of the kind {name}: import the module that defines it first.")
    return KINDS[name](spaces)
