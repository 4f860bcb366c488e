"""The kinds of action: `Choice`, `Amount`, `Pick` and `Split`, which a model's `actions` name.

`kind.py` says how a policy's head turns a network's outputs into a distribution. Read it first.
"""

from pgtrain.actions.declared import Amount, Choice, Pick, Split

__all__ = ["Amount", "Choice", "Pick", "Split"]
