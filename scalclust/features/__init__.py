"""From columns to the numbers that the engine sees."""
