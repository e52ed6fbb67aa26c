"""Compiling, random streams, vector arithmetic, threads and the memory limit."""
