"""Policies of the traffic task that are not learnt."""
