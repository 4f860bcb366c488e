"""Find keys in a sorted table."""

import torch
from torch import Tensor


def row_of(keys: Tensor, wanted: Tensor) -> Tensor:
    """The row of each wanted key, or some other row if it is not there."""
    if not torch.compiler.is_exporting():
        return torch.searchsorted(keys, wanted).clamp(max=len(keys) - 1)
    rows, candidates = torch.zeros_like(wanted), len(keys)  # ONNX has no such search.
    while half := candidates // 2:
        rows = torch.where(keys[rows + half] < wanted, rows + half, rows)
        candidates -= half
    return torch.where(keys[rows] < wanted, rows + 1, rows).clamp(max=len(keys) - 1)
