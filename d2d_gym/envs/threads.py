from d2d_gym.envs import dynamics
class Team:
    def __init__(self, threads, count): self.count=count
    def step(self, batch, tables, matrices): return dynamics.step(batch, tables, matrices, 0, self.count)
    def close(self): pass
