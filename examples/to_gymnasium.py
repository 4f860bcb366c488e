"""Use a built-in model as a Gymnasium environment, as Stable-Baselines3 would."""

import gymnasium

env = gymnasium.make("pgtrain.gym:pgtrain/Admission-v0", capacity=12, max_episode_steps=20_000)
observation, info = env.reset(seed=0)
revenue, time, over = 0.0, 0.0, False
while not over:
    observation, reward, _, over, info = env.step(int(info["action_mask"][1]))  # Accept whatever fits.
    revenue, time = revenue + reward, time + info["duration"]
print("revenue", revenue / time)
