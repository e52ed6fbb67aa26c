"""Köse and Özbek's method and its rival, which group the pairs of a conflict graph."""
