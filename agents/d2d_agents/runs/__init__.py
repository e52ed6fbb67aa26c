"""Recipes, and the folders that training writes."""
