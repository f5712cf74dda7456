"""A mixture, fitted by expectation-maximisation: each row has a probability for each cluster."""

from scalclust.models.em.fitting import ExpectationMaximisation

__all__ = ["ExpectationMaximisation"]
