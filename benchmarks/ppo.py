"""Steps a second of PPO on criss-cross BM, against rejax with the same networks, batch and epochs."""

from benchmarks.common import peak_megabytes, side_by_side, speed
from benchmarks.peer import peer_speed

SAME = [
    "env=criss_cross",
    "policy.hidden=[32,32]",
    "algo.critic_hidden=[32,32]",
    "algo.paths=256",
    "algo.window=128",
    "algo.epochs=1",
    "algo.minibatches=4",
    "algo.lookahead=false",
    "steps=2e7",
    "log_points=1",
]


def main() -> None:
    side_by_side(
        "ppo against rejax", lambda: speed(*SAME), lambda: peer_speed("rejax_criss_cross.py"), rounds=3
    )
    short, long = (
        peak_megabytes("env=criss_cross", "logger=csv", f"steps={steps}") for steps in ("5e6", "5e7")
    )
    print(f"peak memory, 5e7 steps against 5e6: {long / short:.2f}×; {long:.0f} against {short:.0f} MB")
