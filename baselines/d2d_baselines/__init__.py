"""Reference policies and yardsticks. `d2d_gym.make_policy` finds them by name."""
