"""A model's `rng` draws as NumPy's generator does, in Python and compiled."""

import inspect
import itertools
from collections import Counter

import numpy as np
import pytest
from helpers import imported
from scipy import stats

import pgtrain
from pgtrain.compiler.kernels import bind
from pgtrain.simulators.generator import CommonDraws, Generator
from pgtrain.simulators.streams import Stream

SAMPLES, LEVEL = 3000, 1e-4
DRAWS = {
    "random()": stats.uniform(),
    "uniform(-1, high=3)": stats.uniform(-1, 4),
    "integers(7)": stats.randint(0, 7),
    "integers(-2, 3, endpoint=True)": stats.randint(-2, 4),
    "integers(10**12)": stats.randint(0, 10**12),
    "choice(5)": stats.randint(0, 5),
    "choice([3, 5, 9], p=[0.2, 0.5, 0.3])": stats.rv_discrete(values=([3, 5, 9], [0.2, 0.5, 0.3])),
    "binomial(12, 0.3)": stats.binom(12, 0.3),
    "binomial(30, 0.9)": stats.binom(30, 0.9),
    "binomial(10**12, 0.4)": stats.binom(10**12, 0.4),
    "binomial(10**12, 3e-12)": stats.binom(10**12, 3e-12),
    "geometric(0.2)": stats.geom(0.2),
    "geometric(1e-12)": stats.geom(1e-12),
    "negative_binomial(2.5, 0.3)": stats.nbinom(2.5, 0.3),
    "negative_binomial(10**9, 0.01)": stats.nbinom(10**9, 0.01),
    "hypergeometric(7, 12, 9)": stats.hypergeom(19, 7, 9),
    "hypergeometric(60, 50, 90)": stats.hypergeom(110, 60, 90),
    "hypergeometric(10**8, 3 * 10**8, 10**7)": stats.norm(2.5e6, (1e7 * 3 / 16 * 39 / 40) ** 0.5),
    "poisson(2.5)": stats.poisson(2.5),
    "poisson(45)": stats.poisson(45),
    "poisson(lam=900)": stats.poisson(900),
    "poisson(1e12)": stats.poisson(1e12),
    "normal(1, scale=2)": stats.norm(1, 2),
    "standard_normal()": stats.norm(),
    "lognormal(0.5, 0.8)": stats.lognorm(0.8, scale=np.exp(0.5)),
    "exponential(scale=2)": stats.expon(scale=2),
    "standard_exponential()": stats.expon(),
    "gamma(4, 0.5)": stats.gamma(4, scale=0.5),
    "gamma(0.05)": stats.gamma(0.05),
    "standard_gamma(1e12)": stats.norm(1e12, 1e6),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(0.2, 0.5)": stats.beta(0.2, 0.5),
    "power(3)": stats.powerlaw(3),
    "weibull(1.5)": stats.weibull_min(1.5),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "pareto(3)": stats.lomax(3),
    "rayleigh(2)": stats.rayleigh(scale=2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "gumbel(1, 2)": stats.gumbel_r(1, 2),
    "logistic(1, 2)": stats.logistic(1, 2),
    "chisquare(3)": stats.chi2(3),
    "standard_t(4)": stats.t(4),
    "standard_cauchy()": stats.cauchy(),
    "multinomial(10, [0.2, 0.5, 0.3])[1]": stats.binom(10, 0.5),
    "multinomial(10**9, (0.2, 0.5, 0.3))[2]": stats.binom(10**9, 0.3),
    "dirichlet([1, 2, 3])[1]": stats.beta(2, 4),
    "poisson((3, 8))[1]": stats.poisson(8),
    "binomial(np.array([4, 9]), 0.5, size=(3, 2))[2, 1]": stats.binom(9, 0.5),
    "normal(size=4).sum()": stats.norm(0, 2),
    "multivariate_normal([1, 2], np.array([[2, 1], [1, 3]])).sum()": stats.norm(3, 7**0.5),
}
SHAPED = [
    "random(3)",
    "random((2, 3))",
    "integers(0, [3, 9, 27])",
    "uniform([0, 1], 4, size=2)",
    "poisson(np.ones((2, 1)) * np.arange(3))",
    "gamma((1, 2), (0.5, 2.0))",
    "choice(np.arange(4.0), size=(2, 2))",
    "choice(9, 4, replace=False)",
    "choice((4, 5, 6), size=2, replace=False, p=(0.1, 0.1, 0.8))",
    "permutation(5)",
    "permutation(np.eye(3))",
    "multinomial(5, [0.5, 0.5], size=3)",
    "poisson(2.0, size=0)",
    "dirichlet([1.0, 0.0, 2.0])",
    "choice(3, 2, p=np.array([0.3333, 0.3333, 0.3333], np.float32))",
    "integers(5, size=2, dtype=np.int64)",
]
AS_PYTHON = [
    "integers(2, size=3, dtype=bool)",
    "integers(200, dtype=np.uint8)",
    "integers(2**64, size=2, dtype=np.uint64)",
    "random(2, dtype=np.float32)",
    "standard_normal(out=np.zeros(3))",
    "multinomial([3, 4], [[0.5, 0.5, 0], [0, 0.1, 0.9]])",
    "multinomial(3, [[0.5, 0.5], [0, 1]], size=(4, 2))",
    "choice(np.ones((2, 5)), 3, axis=1, shuffle=False)",
    "permutation(np.ones((2, 5)), axis=1)",
    "permuted(np.ones((2, 5)), axis=1)",
    "zipf(3, size=2)",
    "multivariate_normal([0, 0], np.eye(2), method='cholesky')",
]


def draw(call, rng):
    return eval(f"rng.{call}", {"rng": rng, "np": np})


def fit(samples, law):
    """The p-value of Kolmogorov and Smirnov's test, with each atom spread over its share of the mass."""
    below = law.cdf(samples - 1) if hasattr(law, "pmf") else law.cdf(samples)
    spread = below + np.random.default_rng(0).random(len(samples)) * (law.cdf(samples) - below)
    return stats.kstest(spread, "uniform").pvalue


@pytest.mark.parametrize("call", DRAWS)
def test_a_draw_follows_scipys_distribution(call):
    rng, code, law = Generator(Stream(1)), compile(f"rng.{call}", call, "eval"), DRAWS[call]
    samples = np.array([eval(code, {"rng": rng, "np": np}) for _ in range(SAMPLES)])
    assert fit(samples, law) > LEVEL > fit(np.maximum(samples, np.roll(samples, 1)), law)


class CountedStream(Stream):
    used = 0

    def real(self):
        self.used += 1
        return super().real()


@pytest.mark.parametrize("call", [call for call in DRAWS if "e12" in call or "10**" in call])
def test_a_draw_at_huge_parameters_takes_few_uniform_numbers(call):
    rng = Generator(CountedStream(2))
    for _ in range(20):
        draw(call, rng)
    assert 20 <= rng.source.used < 20 * 600


@pytest.mark.parametrize("call", SHAPED + AS_PYTHON)
def test_shapes_and_kinds_of_number_are_numpys(call):
    ours, numpys = draw(call, Generator(Stream())), draw(call, np.random.default_rng(0))
    assert ours.shape == numpys.shape
    assert ours.dtype == numpys.dtype


def test_arguments_have_numpys_names_and_order():
    methods = [name for name in vars(CommonDraws) if hasattr(np.random.Generator, name) and name[0] != "_"]
    assert len(methods) > 30
    for name in methods:
        ours, numpys = (
            list(inspect.signature(getattr(kind, name)).parameters)
            for kind in (CommonDraws, np.random.Generator)
        )
        shared = min(len(ours), len(numpys))
        assert ours[1:shared] == numpys[1:shared], name


def test_the_rarer_forms_draw_what_they_should():
    rng = Generator(Stream(5))
    assert rng.dirichlet([1, 0, 2], size=9)[:, 1].tolist() == [0] * 9
    assert rng.multinomial([3, 4], [[1, 0], [0, 1]]).tolist() == [[3, 0], [0, 4]]
    assert {tuple(rng.choice([[1, 2], [3, 4]], axis=1)) for _ in range(30)} == {(1, 3), (2, 4)}
    assert {rng.integers(2**62) % 2 for _ in range(30)} == {0, 1}


def shuffled(rng):
    items = [0, 1, 2]
    rng.shuffle(items)
    return items


@pytest.mark.parametrize(
    "order", [shuffled, lambda rng: rng.permutation(3), lambda rng: rng.choice(3, 3, replace=False)]
)
def test_every_order_is_as_likely(order):
    rng = Generator(Stream(3))
    counts = Counter(tuple(order(rng)) for _ in range(1200))
    assert counts.keys() == set(itertools.permutations(range(3)))
    assert stats.chisquare(list(counts.values())).pvalue > LEVEL


class Results:
    def __init__(self):
        self.values = np.zeros(len(DRAWS) + len(SHAPED) + 1)


@pytest.mark.slow
def test_compiled_code_draws_the_same_numbers():
    weighted = [f"{call}.ravel().cumsum().sum()" for call in SHAPED]
    lines = [f"out.values[{row}] = rng.{call}" for row, call in enumerate([*DRAWS, *weighted])]
    lines += ["items = np.arange(6)", "rng.shuffle(items)", "out.values[-1] = items.cumsum().sum()"]
    fill = imported("\n    ".join(["import numpy as np\ndef fill(rng, out):", *lines])).fill
    stream, compiled, plain = Stream(), Results(), Results()
    kernel = bind(fill, Generator(stream), compiled)
    for counter in range(0, 10**6, 10**5):
        stream.seek(counter)
        kernel()
        fill(Generator(Stream(counter)), plain)
        np.testing.assert_allclose(compiled.values, plain.values, rtol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        "integers(3, 3)",
        "binomial(3, 1.5)",
        "geometric(0)",
        "hypergeometric(2, 2, 5)",
        "choice(3, p=[0.5, 0.4, 0.2])",
        "choice(3, p=[0.5, 0.5])",
        "choice(3, 4, replace=False)",
        "multinomial(3, [0.8, 0.8, 0.1])",
        "gamma(-1.0)",
        "gamma(1.0, -1)",
        "poisson(-2)",
        "poisson([1, np.nan])",
        "uniform(2, 1)",
        "dirichlet([1, -1])",
        "multinomial(3, [0.5, -0.5])",
        "choice(3, p=[0.3333, 0.3333, 0.3333])",
        *(
            f"{name}(scale=-1)"
            for name in ("exponential", "normal", "rayleigh", "laplace", "gumbel", "logistic")
        ),
        *(f"{name}(0)" for name in ("pareto", "power", "chisquare", "standard_t")),
        "lognormal(0, -1)",
        "weibull(-1)",
        "triangular(3, 2, 1)",
    ],
)
def test_what_numpy_refuses_is_refused(call):
    with pytest.raises(ValueError):  # noqa: PT011
        draw(call, np.random.default_rng(0))
    with pytest.raises(pgtrain.InputError):
        draw(call, Generator(Stream()))
