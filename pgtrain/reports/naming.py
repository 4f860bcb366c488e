"""What a summary calls the objective and the policy."""

from pgtrain.env import Env
from pgtrain.policy import Policy, trainable


def objective(env: Env) -> str:
    if not env.episodic:
        return "reward per unit time"
    discount = f", discounted by {env.discount:.6g} a step" if env.discount != 1 else ""
    cap = env.horizon or env.time_limit
    return "expected return" + (f" over at most {int(cap):,} steps" if cap else "") + discount


def policy(policy: Policy) -> str:
    kind = type(policy.core())
    name = kind.__name__.lower() if kind.__module__.startswith("pgtrain.") else kind.__name__
    widths = " × ".join(map(str, policy.options().get("hidden", ())))
    parameters = sum(item.numel() for item in trainable(policy).values())
    return f"{name} {widths}".strip() + (f", {parameters:,} parameters" if parameters else "")
