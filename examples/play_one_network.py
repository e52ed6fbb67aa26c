"""Step through one network with a simple rule, and check the result with the referee."""

import gymnasium as gym

from d2d_gym import score

env = gym.make("d2d_gym:D2DSubchannel-v0", num_pairs=12, num_subchannels=6, render_mode="ansi")
table, info = env.reset(seed=7)
done = False
while not done:
    own_rate, pair_loss, cellular_loss, _, breaks_cap = table.T[:5]
    worth = (own_rate - pair_loss - cellular_loss) * (1 - breaks_cap) * info["action_mask"][:-1]
    action = worth.argmax() if worth.max() > 0 else len(table)  # the last action closes
    table, reward, done, _, info = env.step(action)

print(env.render())
print(score(env.unwrapped.network, env.unwrapped.allocation))
