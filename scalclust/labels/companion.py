"""What else is written in the transaction that writes the labels."""

from scalclust.labels.moves import Moves


class Companion:
    """This one writes nothing. Its steps run again if the transaction does."""

    counts_moves = False  # whether `before` needs them, which costs one more join

    def before(self, moves: Moves | None) -> None:
        """Just before the first change that could last. Raising here leaves all as it was.

        `moves` is None unless they are wanted, and the destination has labels to compare.
        """

    def after(self) -> None:
        """Once the labels are in place and verified."""
