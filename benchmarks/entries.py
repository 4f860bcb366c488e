"""Who races on each model, and the settings that each may choose from. `tuning` picks among them."""

from itertools import product

from benchmarks.race import OURS


def _grid(**axes: list) -> list[dict]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _ours(base: str, *variants: str) -> list[list[str]]:
    return [f"{base} {variant}".split() for variant in variants]


def _ppo_peers(discounts: list[float]) -> dict[str, list]:
    return {
        "rejax_ppo": _grid(learning_rate=[3e-3, 1e-2], gamma=discounts),
        "sb3_ppo": _grid(learning_rate=[3e-3, 1e-2], gamma=discounts),
    }


SHORTER = "algo.paths=32 algo.warm_up=4"
CANDIDATES: dict[str, dict[str, list]] = {
    "admission": {
        OURS: _ours("policy=mlp", "", "algo=truncated", "algo=ppo", f"algo=ppo {SHORTER}"),
        **_ppo_peers([0.98, 0.995]),
    },
    "criss_cross": {
        OURS: _ours("env=criss_cross", "", SHORTER, "algo.step_size=0.01", f"{SHORTER} algo.step_size=0.01"),
        **_ppo_peers([0.98, 0.995]),
    },
    "lost_sales": {
        OURS: _ours(
            "env=lost_sales env.lead_time=4",
            "",
            SHORTER,
            "algo.step_size=0.01",
            f"{SHORTER} algo.step_size=0.01",
        ),
        **_ppo_peers([0.9, 0.98]),
    },
    "grid": {
        OURS: _ours(
            "env=gridworld env.size=50",
            "",
            "algo.directions=8",
            "algo.step_size=1",
            "algo.directions=8 algo.step_size=1",
        ),
        "sb3_ars": _grid(n_delta=[8, 32], learning_rate=[0.02, 0.1]),
        "evotorch_pgpe": _grid(popsize=[64, 256], center_learning_rate=[0.1, 0.5]),
    },
    "cartpole": {
        OURS: _ours(
            "experiment=cartpole", "", "algo.window=32", "algo.epochs=4", "algo.window=32 algo.epochs=4"
        ),
        "sb3_ppo": [
            {"n_envs": 1},  # Its defaults.
            *(
                {"n_envs": 8, "n_steps": 32, "batch_size": 256, "gae_lambda": 0.8, "gamma": 0.98} | more
                for more in (
                    {"n_epochs": 20, "learning_rate": 1e-3},
                    *_grid(n_epochs=[4, 20], learning_rate=[3e-3]),
                )
            ),
        ],
    },
}
CHOSEN = {
    "admission": {OURS: 3, "rejax_ppo": 2, "sb3_ppo": 2},
    "criss_cross": {OURS: 1, "rejax_ppo": 3, "sb3_ppo": 3},
    "lost_sales": {OURS: 3, "rejax_ppo": 2, "sb3_ppo": 2},
    "grid": {OURS: 1, "sb3_ars": 1, "evotorch_pgpe": 1},
    "cartpole": {OURS: 0, "sb3_ppo": 3},
}
"""The candidate that `tuning` found fastest."""
