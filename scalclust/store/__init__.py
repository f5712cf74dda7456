"""A run's whole state, and the model file that holds it."""
