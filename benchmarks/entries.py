"""Who races on each model: the four settings that `tuning` tries for each, with the fastest listed first."""

from benchmarks.race import OURS, PLAIN

SHORTER = "algo.paths=32 algo.warm_up=4"
ZOO = {"n_envs": 8, "n_steps": 32, "batch_size": 256, "gae_lambda": 0.8, "gamma": 0.98, "n_epochs": 20}
"""RL Baselines3 Zoo's settings for CartPole, whose learning rate starts at 1e-3."""


def _ours(base: str, *variants: str) -> list[list[str]]:
    return [f"{base} {variant}".split() for variant in variants]


def _plain(model: str) -> list[list[str]]:
    """A user's simulator is given no settings, so there is nothing to tune."""
    return [f"env=custom env._target_={model} algo=auto".split()]


def _ppo(discount: float, *pairs: tuple[int, float]) -> list[dict]:
    return [{"num_envs": paths, "learning_rate": rate, "gamma": discount} for paths, rate in pairs]


def _dcl(*rows: tuple[int, int, int, int]) -> list[dict]:
    """Samples a generation, rollouts an action, their horizon, and the first generation's threads."""
    return [dict(zip(("n", "m", "h", "workers"), row, strict=True)) for row in rows]


def _shared(discount: float, gae: float, *rows: tuple, **more: object) -> list[dict]:
    """Paths, their steps in a batch, the first rate, the steps that halve it, and the entropy bonus."""
    keys = "num_envs", "num_steps", "learning_rate", "half_life", "ent_coef"
    return [dict(zip(keys, row, strict=True)) | {"gamma": discount, "gae_lambda": gae} | more for row in rows]


SKUS = (
    (32, 16, 0.01, 1000, 0.01),
    (32, 16, 0.003, 3000, 0.003),
    (64, 16, 0.02, 300, 0.003),
    (16, 16, 0.01, 500, 0.003),
)
DISPATCH = (16, 32, 0.003, 300, 0), (32, 32, 0.01, 1000, 0), (32, 32, 0.003, 1000, 0), (64, 64, 0.01, 300, 0)
DEPOT = (32, 16, 0.003, 1000, 0), (32, 16, 0.001, 3000, 0), (64, 16, 0.006, 500, 0), (128, 16, 0.003, 2000, 0)
CANDIDATES: dict[str, dict[str, list]] = {
    "skus": {
        PLAIN: _plain("skus.Skus"),
        "rejax_shared": _shared(0.9, 0.7, *SKUS, own_credit=True),
        "sb3_shared": _shared(0.9, 0.7, *SKUS),
    },
    "dispatch": {
        PLAIN: _plain("dispatch.Dispatch"),
        "rejax_shared": _shared(0.99, 0.95, *DISPATCH),
        "sb3_shared": _shared(0.99, 0.95, *DISPATCH),
    },
    "depot": {
        PLAIN: _plain("depot.Depot"),
        "rejax_shared": _shared(0.9, 0.7, *DEPOT),
        "sb3_shared": _shared(0.9, 0.7, DEPOT[1], DEPOT[0], *DEPOT[2:]),
    },
    "criss_cross": {
        OURS: _ours("env=criss_cross", SHORTER, "", "algo.step_size=0.01", f"{SHORTER} algo.step_size=0.01"),
        PLAIN: _plain("plain_criss_cross.Network"),
        "rejax_ppo": _ppo(0.995, (128, 0.03), (32, 0.01), (128, 0.01), (32, 0.03)),
        "sb3_ppo": _ppo(0.995, (128, 0.03), (32, 0.01), (128, 0.01), (32, 0.03)),
    },
    "lost_sales": {
        OURS: _ours(
            "env=lost_sales env.lead_time=4 algo=ppo",
            f"{SHORTER} algo.step_size=0.01",
            "",
            SHORTER,
            "algo.step_size=0.01",
        ),
        PLAIN: _plain("lost_sales.LostSales env.penalty=4"),
        "rejax_ppo": _ppo(0.9, (32, 0.01), (128, 0.01), (32, 0.03), (128, 0.03)),
        "sb3_ppo": _ppo(0.9, (32, 0.03), (32, 0.01), (128, 0.01), (128, 0.03)),
        "dynaplex_dcl": _dcl((1000, 50, 12, 1), (2000, 100, 20, 1), (2000, 100, 20, 2), (500, 100, 12, 1)),
        "dynaplex_ppo": _ppo(0.9, (128, 0.03), (32, 0.01), (256, 0.01), (512, 0.03)),
    },
    "cartpole": {
        OURS: _ours(
            "env=gym env.id=CartPole-v1 algo=ppo",
            "",
            "algo.step_size=0.003",
            "algo.step_size=0.003 algo.window=64",
            "algo.window=32",
        ),
        "sb3_ppo": [*(ZOO | {"learning_rate": rate} for rate in (3e-3, 1e-2, 1e-3)), {"n_envs": 1}],
    },
}
