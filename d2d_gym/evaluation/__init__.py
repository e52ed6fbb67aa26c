"""Comparing policies: cases, workers, the journal, statistics and reports."""
