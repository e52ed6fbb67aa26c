"""Figures. Import these modules only when drawing: matplotlib is slow to load."""
