"""How each database spells the steps of scoring a row."""

from scalclust.databases import class_in
from scalclust.databases.scoring.base import Scoring


def scoring_for(name: str) -> Scoring:
    found: Scoring = class_in(__name__, name, "Scoring")()
    return found
