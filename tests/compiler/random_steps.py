"""Random step functions, full of what machine code gets wrong if it is left to itself."""

import random

HEAD = """
import math
import numpy as np
import pgtrain

TABLE, PRIMES = np.array([0.5, 1.5, 4.0, -2.0]), (2, 3, 5)

class Model(pgtrain.Env):
    start, choices = (0, 0), 3

    def __init__(self):
        self.costs, self.grid = [3, 1, 4, 1, 5], np.arange(6).reshape(2, 3)
        self.rate, self.prices = 0.1, {0: 2, 1: 7, 4: 9}

    def step(self, state, action, rng):
        i, j, x, y = int(state[0]), state[1], self.rate * state[0], rng.random()
"""
WHOLE = "i", "j", "int(action[0])", "3", "-2", "25", "len(self.costs)", "rng.integers(4)"
REAL = "x", "y", "0.5", "2.675", "self.rate"
WHOLE_FORMS = (
    *("({w} + {w})", "({w} - {w})", "({w} * {w})", "(-{w})", "abs({w})", "({w} // {w})", "({w} % {w})"),
    *("({w} ** ({w} % 9))", "(3 ** (int({w}) % 50) % 1000)", "(int({w}) * 10**17 * i // 10**17)"),
    *("(1 << {w} % 70) % 11", "({w} >> {w} % 70)", "({w} & {w})", "divmod({w}, {w})[1]"),
    *("int({r})", "round({r})", "math.floor({r})", "math.ceil({r} - 3)", "min({w}, {w})"),
    *(
        "self.costs[{w} % 7]",
        "PRIMES[{w} % 5 - 1]",
        "self.grid[{w} % 3 - 1, {w} % 4]",
        "self.prices.get({w}, 1)",
    ),
    *("self.prices[{w} % 3]", "state[{w} % 5 - 2]", "len(TABLE[{w}:{w}])", "(({b}) + ({b}))", "int({b})"),
    "({w} if {b} else {w})",
)
REAL_FORMS = (
    *(
        "({r} + {n})",
        "({n} - {r})",
        "({r} * {n})",
        "({n} / {n})",
        "({r} // {n})",
        "({n} % {r})",
        "({r} * 30 - 3)",
    ),
    *("abs({r}) ** {n}", "({r} ** ({w} % 5 - 1))", "float(2 ** -(int({w}) // 25))", "round(float({r}), 2)"),
    *(
        "math.sqrt({n})",
        "math.log({n})",
        "math.exp({n})",
        "TABLE[{w} % 6 - 1]",
        "max({n}, {r})",
        "float({w})",
    ),
    "({w} if {b} else {r})",
)
TESTS = "{n} < {n}", "{w} == {w}", "i > 25", "j == 29", "y < 0.02", "{w} in (0, 3)", "0 < {n} <= 9"
PLAIN_LINES = (
    *(
        "i = {w}",
        "j += {w}",
        "x = {r}",
        "y *= {n}",
        "state[1] = {n}",
        "if {b}: x = {n}",
        "if {b}: return {n}, 2, True",
    ),
    *("for k in range({w} % 4): x += {n} * k", "try: y = {r}\nexcept Exception: y = 7.0"),
)
LIST_LINES = (
    "items = [0, {w}]\nif {b}: items[{w} % 3] += {r}\nx = sum(items)",
    "items = [{w}]\nif {b}: items.append({n})\ny = items[{w} % 2]",
    "items = [*state, 1]\nif {b}: items[0] = {r}\nx = items[0] + sum(items[{w}:])",
    "items = [10**18] * ({w} % 12)\ni = sum(items) % 97",
    "flags = [False, True]\nflags[{w} % 2] += {w} % 3\nj = sum(flags)",
    "if {b}: late = {n}\nif {b}: x = late",
    "x = TABLE[np.array([0, {w} % 6])].sum()",
    "y = (state ** ({w} % 7 - 1)).sum() + ({r} in [0, 1, 2])",
    "x = sum(v / ({w}) for v in self.costs if v > {w})",
    "y = max(self.costs[{w} % 7:]) + (state // ({w})).sum()",
)


class _Writer(random.Random):
    def fill(self, form, depth):
        for field, write in (
            ("{w}", self.whole),
            ("{r}", self.real),
            ("{n}", self.number),
            ("{b}", self.test),
        ):
            while field in form:
                form = form.replace(field, write(depth), 1)
        return form

    def whole(self, depth):
        return (
            self.fill(self.choice(WHOLE_FORMS), depth - 1)
            if self.random() < depth / 2
            else self.choice(WHOLE)
        )

    def real(self, depth):
        return (
            self.fill(self.choice(REAL_FORMS), depth - 1) if self.random() < depth / 2 else self.choice(REAL)
        )

    def number(self, depth):
        return self.choice([self.whole, self.real])(depth)

    def test(self, depth):
        return self.fill(self.choice(TESTS), depth - 1)


def random_model(seed):
    """The text of a module. One in three has lists, which take the slower way through the compiler."""
    writer = _Writer(seed)
    forms = [*writer.sample(PLAIN_LINES, 3), *writer.sample(LIST_LINES, 2 if seed % 3 == 0 else 0)]
    writer.shuffle(forms)
    lines = [line for form in forms for line in writer.fill(form, 2).split("\n")]
    lines += ["state[0] = i % 1000", "return x + y + j % 1000, 1, False"]
    return HEAD + "".join(f"        {line}\n" for line in lines)
