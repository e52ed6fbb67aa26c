"""A PettingZoo loop in which each pair picks the subchannel where the BS hears it least."""

import d2d_gym

LEVELS_DBM = [-9]
env = d2d_gym.parallel_env(num_pairs=20, power_levels_dbm=LEVELS_DBM, reward="own")
observations, infos = env.reset(seed=0)
delivered = dropped = 0
while env.agents:
    # Each subchannel has a block of five values, and the second is the gain to the BS.
    actions = {pair: 1 + seen[1:-7:5].argmin() for pair, seen in observations.items()}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    delivered += sum(info["delivered"] for info in infos.values())
    dropped += sum(info["dropped"] for info in infos.values())
print(f"{delivered} packets delivered, {dropped} dropped")
