"""The agents' networks, which play without torch."""
