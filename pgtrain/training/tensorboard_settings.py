"""`logger=tensorboard`."""

from dataclasses import dataclass
from importlib.util import find_spec

from pgtrain.core.checks import InputError


@dataclass
class TensorBoard:
    """Event files under tensorboard/ in the run's folder."""

    def __post_init__(self) -> None:
        if not find_spec("tensorboard"):
            raise InputError("logger=tensorboard needs TensorBoard: pip install 'pgtrain[tensorboard]'.")
