"""A policy as an ONNX graph, with its input scaling and masking inside."""

import contextlib
import io
import logging
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import torch

from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array
from pgtrain.export.controller import Controller, Tensors
from pgtrain.policies.policy import Policy

if TYPE_CHECKING:
    from onnx import ModelProto

EXTRA = ("onnx", "onnxscript", "onnxruntime")
ONLY_FATAL = 4


def installed() -> bool:
    return all(map(find_spec, EXTRA))


def graph_of(policy: Policy) -> tuple[bytes, str]:
    """The file's contents, and its signature in words. The graph is run and compared with the policy."""
    if not installed():
        raise InputError('ONNX export needs an extra: pip install "pgtrain[onnx]".')
    controller = Controller(policy).eval()
    inputs = controller.example(64)
    try:
        with _quiet():
            model = _exported(controller)
        found = _first_output(model, inputs)
    except Exception as error:
        raise InputError(
            f"ONNX cannot express this policy ({first_line(error.__cause__ or error)[:200]}): "
            "keep to plain tensor operations, or use format=csv."
        ) from error
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        wanted = controller(inputs)[controller.spread]
    if not np.allclose(
        found, wanted, rtol=1e-3 if policy.spaces.is_mixed else 1e-5, atol=1e-4, equal_nan=True
    ):
        raise InputError("The ONNX graph disagrees with the policy: keep to plain tensor operations.")
    if policy.spaces.actions:
        del model.graph.output[0]  # It is laid out as only pgtrain knows, and has served for the check.
    return model.SerializeToString(), _signature(controller, model)


def _exported(controller: Controller) -> "ModelProto":
    from onnx.numpy_helper import from_array

    example, axes = controller.example(3), controller.free_axes()
    shapes = {name: dict.fromkeys(range(len(axes[name])), torch.export.Dim.DYNAMIC) for name in example}
    program = torch.onnx.export(
        controller,
        (),
        kwargs={"given": example},
        dynamic_shapes={"given": shapes},
        verbose=False,
    )
    assert program is not None
    graph = program.model.graph
    for node in graph.all_nodes():
        node.metadata_props.clear()  # They hold the paths of source files.
        for value in node.outputs:
            value.name = f"pgtrain/{value.name}"  # Or one such as `mean` could be a part's name too.
    for value, name in zip([*graph.inputs, *graph.outputs], [*example, *controller.outputs], strict=True):
        value.name = name
    model: ModelProto = program.model_proto
    _name_axes(model, axes)
    # An input that has an initializer may be left out.
    model.graph.initializer.extend(from_array(example[name].numpy(), name) for name in controller.defaults)
    return model


def _name_axes(model: "ModelProto", axes: dict[str, list[str]]) -> None:
    """The exporter calls them such things as s27."""
    graph = model.graph
    del graph.value_info[:]  # A runtime infers the shapes of the inner values.
    shapes = {item.name: item.type.tensor_type.shape.dim for item in (*graph.input, *graph.output)}
    names = {
        axis.dim_param: word for name in axes for axis, word in zip(shapes[name], axes[name], strict=False)
    }
    for axis in chain(*shapes.values()):
        if axis.dim_param:
            axis.dim_param = names.get(axis.dim_param, axis.dim_param)


def _first_output(model: "ModelProto", inputs: Tensors) -> Array:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Or it would report this use to its maker.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = ONLY_FATAL
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
    return np.asarray(session.run(None, {name: tensor.numpy() for name, tensor in inputs.items()})[0])


def _signature(controller: Controller, model: "ModelProto") -> str:
    policy, spaces = controller.policy, controller.policy.spaces
    inputs = [item.name for item in model.graph.input if item.name not in controller.defaults]
    notes = [f"{', '.join(inputs)} → {', '.join(item.name for item in model.graph.output)}"]
    if not spaces.parts:
        kind = "float64 of size" if policy.needs_doubles else "of size"
        notes.append(f"obs, {kind} {spaces.observation_size}, is the state or what observe makes of it")
    if controller.defaults:
        notes.append(f"as in training unless given: {', '.join(controller.defaults)}")
    if controller.masks:
        notes.append("a mask is what restrict allows")
    if controller.memory:
        notes.append("memory is zeros as an episode begins, and then the last next_memory")
    form = "the likeliest" if policy.greedy else "drawn at random, as the run recommends"
    return "; ".join([*notes, f"action is {form}"])


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The exporter talks about its own insides."""
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(logging.NOTSET)
