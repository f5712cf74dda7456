"""Runs from start to end: reading, checkpoints, retries and the final fit."""
