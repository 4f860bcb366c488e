"""Every public class and function serves in `help`: it names each argument, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest
from helpers import compose
from pgtrain.models.solution import Solution

import pgtrain
from pgtrain import estimators, gym, tables
from pgtrain.cli import config
from pgtrain.env import Rule, scratch
from pgtrain.spaces import Hints, Spaces
from pgtrain.storage import catalogue

CONFIGURED = [
    catalogue.built_in(compose("train", [f"{group}={name}"])[group].get("_target_"))
    for group in ("env", "policy")
    for name in config.options(group)
]
EXPORTED = [getattr(home, name) for home in (pgtrain, estimators, gym, tables) for name in home.__all__]
OTHERS = [pgtrain.Policy.act, pgtrain.Policy.probs, Hints, Rule, Solution, Spaces, scratch]


@pytest.mark.parametrize(
    "item", dict.fromkeys(filter(None, [*EXPORTED, *CONFIGURED, *OTHERS])), ids=lambda item: item.__name__
)
def test_help(item, no_plots):
    arguments = () if item is pgtrain.InputError else inspect.signature(item).parameters
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^ +([\w, ]+): ", item.__doc__)))
    assert {*arguments} - {"self", *described} == set()
    names = dict(vars(import_module(item.__module__)))
    example = doctest.DocTestParser().get_doctest(item.__doc__, names, item.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
