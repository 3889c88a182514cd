"""Write synthetic_log.csv: a receiver's log of a simulated link. It is not a measurement."""

from pathlib import Path

import gymnasium as gym

from aoi_gym import Channel

channel = Channel.netem(p="3%", r="10%", bad_loss="85%", good_loss="5%")
env = gym.make("AoI-v0", scenario={"channel": channel}, max_episode_steps=-1)
env.reset(seed=0)
arrived = [slot for slot in range(20_000) if env.step(1)[4]["delivered"]]

with Path("synthetic_log.csv").open("x") as log:
    log.write("Synthetic log from make_synthetic_log.py\nnode;counter\n")
    log.writelines(f"sensor-1;{slot % 4096}\n" for slot in arrived)
