"""Telling new rows from those that a model has taken, which is what `update` rests on.

Each finished scan leaves a mark (`marking`). An update goes on from it (`marks`, `updating`), and
warns if the old rows have changed (`old_rows`) or have come again (`repeats`).
"""
