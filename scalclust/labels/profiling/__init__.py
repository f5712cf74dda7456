"""Each cluster's distribution of each column, gathered on the labelling pass."""
