"""Solving the chosen baselines, and scoring solutions against a reference."""
