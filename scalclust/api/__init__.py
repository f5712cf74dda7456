"""The public Python interface, which the commands call."""
