"""What people type compiles, and means there what it means in Python."""

import inspect

import numpy as np
import pytest
from helpers import draft, imported
from idioms import Idioms

from pgtrain.compiler.kernels import bind
from pgtrain.inspection.inspector import Inspector
from pgtrain.inspection.search import search
from pgtrain.simulators.generator import Generator
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Stream

CASES = [
    name
    for name, item in vars(Idioms).items()
    if inspect.isfunction(item) and "rng" in item.__code__.co_varnames
]


class Results:
    def __init__(self):
        self.values, self.states = np.zeros(len(CASES)), np.zeros((len(CASES), 3), int)


def test_each_idiom_compiles_to_what_python_does():
    lines = [
        f"out.values[{row}] = env.{name}(out.states[{row}], action, rng)" for row, name in enumerate(CASES)
    ]
    run = imported("\n    ".join(["def run(env, rng, out, action: int):", *lines])).run
    stream, compiled, plain = Stream(), Results(), Results()
    kernel = bind(run, Idioms(), Generator(stream), compiled)
    for seed in range(30):
        compiled.states[:] = plain.states[:] = np.random.default_rng(seed).integers(3, size=3)
        stream.seek(1000 * seed)
        kernel(seed % 3)
        run(Idioms(), Generator(Stream(1000 * seed)), plain, np.int64(seed % 3))
        differs = ~np.isclose(compiled.values, plain.values) | (compiled.states != plain.states).any(axis=1)
        assert not np.array(CASES)[differs].tolist()
    assert len(CASES) > 50


def many_temporaries(box):
    """They outgrow the room on the stack, and the first must outlast the rest."""
    first = total = box.values + 1
    for _ in range(300):
        total = total + box.values * 2
    return (doubled(total) - doubled(first)).sum()


def doubled(values):
    return values * 2


def test_temporary_arrays_outlive_their_function_and_outgrow_the_stack():
    box = Results()
    box.values[:] = np.arange(len(CASES))
    assert bind(many_temporaries, box)() == many_temporaries(box) == 1200 * box.values.sum()


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("access_control", "Access"),
        ("car_rental", "Jack"),
        ("dual_sourcing", "Dual"),
        ("perishable", "Perishable"),
        ("serial_supply", "Serial"),
        ("american_put", "Put"),
        ("gambler", "Gambler"),
    ],
)
def test_a_first_draft_runs_compiled_as_it_does_in_python(file, name):
    mdp = describe(getattr(imported(draft(file)), name)())
    assert mdp.compiles
    assert search(Inspector(mdp, 0), 100, np.inf) is None
