"""Every estimator, untuned, on three large models: the better form's objective, and the training time."""

from benchmarks.common import UNSCORED, run, shown
from pgtrain.cli.build import build_env
from pgtrain.cli.composing import compose
from pgtrain.core.checks import InputError
from pgtrain.evaluation.evaluator import Evaluator

MODELS = (
    "env=reentrant env.stations=7",
    "env=lost_sales env.lead_time=10 env.penalty=9",
    "env=admission_large",
)
TRACES = ("regenerative", "online", "discounted", "truncated")
NAMED = (*TRACES, "discounted algo.critic=true", "truncated algo.critic=true", "sf1", "sf2", "ppo")
ROWS = (*(f"policy=linear algo={name}" for name in NAMED), "policy=mlp algo=ppo", "algo=auto")
STEPS = 2e7


def cell(evaluator: Evaluator, keys: str) -> str:
    try:
        result = run(*keys.split(), *UNSCORED)
    except InputError as refusal:
        return str(refusal)
    best = max(
        (evaluator.score(result.policy, greedy) for greedy in (True, False)), key=lambda one: one.value
    )
    return f"{shown(best)} in {result.summary['train_seconds']:.0f} s"


def main(*words: str) -> None:
    models = [model for model in MODELS if not words or any(word in model for word in words)]
    envs = [build_env(compose("train", model.split()).config["env"]) for model in models]
    evaluators = [Evaluator(env, steps=STEPS, max_states=0) for env in envs]
    print("", "", *models, "", sep=" | ")
    for row in ROWS:
        cells = [
            cell(evaluator, f"{model} {row}") for evaluator, model in zip(evaluators, models, strict=True)
        ]
        print("", row, *cells, "", sep=" | ", flush=True)
    for model, evaluator in zip(models, evaluators, strict=True):
        scores = (f"{name} {shown(evaluator.score(rule))}" for name, rule in evaluator.baselines.items())
        print(model, *scores, sep="; ")
