"""The Gymnasium adapters, and a sub-package for each engine under them."""
