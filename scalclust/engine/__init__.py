"""The buffer and the loop over fills. No SQL and no I/O."""
