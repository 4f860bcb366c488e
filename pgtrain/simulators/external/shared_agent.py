"""An agent stays one object, even inside something that its simulator copies, as Ciw does a distribution."""

import pickle
import uuid
import weakref
from typing import Any, Self

from pgtrain.core.checks import InputError

_living: weakref.WeakValueDictionary[uuid.UUID, "SharedAgent"] = weakref.WeakValueDictionary()


class SharedAgent:
    """A copy of one is the same object, and so is what its pickle loads as in this process."""

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        token = vars(self).setdefault("_token", uuid.uuid4())
        _living[token] = self
        return _unpickled, (token, type(self), self._packed())

    def _packed(self) -> bytes | None:
        """The pickled attributes, if it can work in another process."""
        return None


def _unpickled(token: uuid.UUID, kind: type[SharedAgent], packed: bytes | None) -> SharedAgent:
    if agent := _living.get(token):
        return agent
    if packed is None:
        raise InputError("In training, agent cannot leave its run: call it in the process that runs run.")
    agent = _living[token] = object.__new__(kind)
    vars(agent).update(pickle.loads(packed))
    return agent
