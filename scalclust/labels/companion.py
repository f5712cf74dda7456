"""What else is written in the transaction that writes the labels."""

from collections.abc import Callable, Sequence
from typing import Protocol

from scalclust.databases.publisher import Publisher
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


class Step(Protocol):
    """Something to write, in two parts of one transaction."""

    def define(self) -> None:
        """Create or change tables and views."""

    def write(self) -> None:
        """Change rows."""


class Together(Companion):
    """Where a definition commits, all of them go before the labels.

    The rows then still commit as one, and a failure takes the definitions back. Elsewhere they go
    last, so that their locks are held for an instant.
    """

    def __init__(
        self,
        publisher: Publisher,
        steps: Sequence[Step],
        review: Callable[[Moves], None] | None = None,
    ) -> None:
        self._publisher = publisher
        self._steps = steps
        self._review = review
        self.counts_moves = review is not None

    def before(self, moves: Moves | None) -> None:
        if self._review and moves is not None:
            self._review(moves)
        if self._publisher.definitions_commit:
            self._define()

    def after(self) -> None:
        if not self._publisher.definitions_commit:
            self._define()
        for step in self._steps:
            step.write()

    def _define(self) -> None:
        for step in self._steps:
            step.define()

    def commit(self) -> None:
        """In a transaction of their own, with no labels."""
        if self._steps:
            with self._publisher.writer.transaction():
                self.before(None)
                self.after()
