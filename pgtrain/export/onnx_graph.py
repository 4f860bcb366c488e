"""A policy as an ONNX graph, with its input scaling and masking inside."""

import contextlib
import io
import logging
import math
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError, first_line
from pgtrain.policies.policy import Policy, torch_uniforms
from pgtrain.spaces import layout

EXTRA = ("onnx", "onnxscript", "onnxruntime")


def installed() -> bool:
    return all(map(find_spec, EXTRA))


class _Controller(nn.Module):
    """From `obs`, and `mask` and `step` where they apply, to the distribution and the action.

    A graph cannot raise an error. For a row that `act` would refuse, it gives NaN and an impossible action.
    """

    def __init__(self, policy: Policy) -> None:
        super().__init__()
        spaces, self.policy = policy.spaces, policy
        self.form = spaces.hints.action_layout or {"shape": [spaces.heads] if spaces.heads > 1 else []}
        self.real = torch.ones(spaces.heads, spaces.choices, dtype=torch.bool)
        if "counts" in self.form:
            self.real = torch.from_numpy(layout.real_choices(self.form))
        self.start = torch.tensor(self.form.get("start", 0))
        kind = self.form.get("type", "float32" if spaces.bounds else "int64")
        self.dtype = torch.uint8 if kind == "bool" else getattr(torch, kind)
        self.no_action = _no_action(self.dtype, self.form)
        takes_mask = spaces.masked and not layout.mask_columns(spaces.hints.observation_layout)
        applies = {"obs": True, "mask": takes_mask, "step": policy.periods > 1}
        self.inputs = [name for name in applies if applies[name]]
        self.outputs = ["deviation" if spaces.bounds else "probs", "action"]

    def signature(self) -> str:
        arrow, size = (
            f"{', '.join(self.inputs)} → {', '.join(self.outputs)}",
            self.policy.spaces.observation_size,
        )
        mask = ", and mask is what restrict allows" if "mask" in self.inputs else ""
        form = "the likeliest" if self.policy.greedy else "drawn at random, as the run recommends"
        obs = f"obs, float64 of size {size}" if self.policy.needs_doubles else f"obs, of size {size}"
        return f"{arrow}; {obs}, is the state or what observe makes of it{mask}; action is {form}"

    def example(self, rows: int) -> dict[str, Tensor]:
        generator, spaces = torch.Generator().manual_seed(rows), self.policy.spaces
        mask = torch.rand(rows, *self.real.shape, generator=generator) < 0.7
        mask[..., 0] |= ~(mask & self.real).any(-1)
        observations = (torch.rand(rows, spaces.observation_size, generator=generator) ** 4 * 12).floor()
        for column, lowest, count in spaces.hints.categories or ():
            observations[:, column] = lowest + torch.randint(count, (rows,), generator=generator)
        everything = {
            "obs": observations.double() if self.policy.needs_doubles else observations,
            "mask": mask.squeeze(1),
            "step": torch.ones(1, dtype=torch.int64),
        }
        return {name: everything[name] for name in self.inputs}

    def forward(self, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        given, policy = dict(zip(self.inputs, tensors, strict=True)), self.policy
        observations = policy.tensor(given["obs"])
        mask = self.real.expand(observations.shape[0], -1, -1)
        if "mask" in given:
            mask = mask & given["mask"].reshape(mask.shape)
        elif (within := policy.mask_within(observations)) is not None:
            mask = within
        logits = policy(observations, given["step"]) if "step" in given else policy(observations)
        distribution = policy.distribution(logits, mask)
        uniforms = None if policy.greedy else torch_uniforms(observations)
        action = policy.action_from(distribution, uniforms, observations, mask)
        action = action.round() if self.form.get("whole") else action + self.start
        spread = distribution.spread()
        # A sum is NaN if any term is, and infinity times zero is NaN.
        is_valid = ~((observations * 0).sum(-1) + (spread * 0).flatten(1).sum(-1)).isnan() & mask.any(-1).all(
            -1
        )
        is_valid &= ~action.float().isnan().any(-1) & policy.can_decide(observations, mask)
        for column, lowest, count in policy.spaces.hints.categories or ():
            is_valid &= (observations[:, column] >= lowest) & (observations[:, column] < lowest + count)
        spread = torch.where(is_valid.reshape(-1, *[1] * (spread.ndim - 1)), spread.float(), math.nan)
        wide = action.double() if self.dtype.is_floating_point else action.long()
        action = torch.where(is_valid[:, None], wide, wide.new_tensor(self.no_action))
        return spread, action.reshape(-1, *self.form["shape"]).to(self.dtype)


def _no_action(dtype: torch.dtype, form: layout.Layout) -> float:
    """NaN, or a whole number far from any action. Unlike −1, it is no index into a list either."""
    if dtype.is_floating_point:
        return math.nan
    limits = torch.iinfo(dtype)
    return limits.min if limits.min < min(form.get("start", [0])) else limits.max


def graph_of(policy: Policy) -> tuple[bytes, str]:
    """The file's contents, and its signature in words. The graph is run and compared with the policy."""
    if policy.spaces.parts or policy.spaces.actions:
        raise InputError("ONNX export takes no named parts or actions: call policy.act, or pgtrain.Agent.")
    if not installed():
        raise InputError('ONNX export needs an extra: pip install "pgtrain[onnx]".')
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Or it would report this use to its maker.
    import onnxruntime

    controller, batch = _Controller(policy).eval(), torch.export.Dim("batch")
    inputs = controller.example(64)
    try:
        with _quiet():
            program = torch.onnx.export(
                controller,
                tuple(controller.example(3).values()),
                input_names=controller.inputs,
                output_names=controller.outputs,
                dynamic_shapes=(tuple(None if name == "step" else {0: batch} for name in controller.inputs),),
                verbose=False,
            )
        assert program is not None
        model = program.model_proto
        for node in model.graph.node:
            del node.metadata_props[:]  # They hold the paths of source files.
        contents: bytes = model.SerializeToString()
        session = onnxruntime.InferenceSession(contents, providers=["CPUExecutionProvider"])
        found = session.run(None, {name: tensor.numpy() for name, tensor in inputs.items()})[0]
    except Exception as error:
        raise InputError(
            f"ONNX cannot express this policy ({first_line(error.__cause__ or error)[:200]}): "
            "keep to plain tensor operations, or use format=csv."
        ) from error
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        wanted = controller(*inputs.values())[0]
    if not np.allclose(found, wanted, atol=1e-4, equal_nan=True):
        raise InputError("The ONNX graph disagrees with the policy: keep to plain tensor operations.")
    return contents, controller.signature()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The exporter talks about its own insides."""
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(logging.NOTSET)
