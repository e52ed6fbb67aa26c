"""The engines as Stable-Baselines3 environments."""
