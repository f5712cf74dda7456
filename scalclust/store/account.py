"""What may be told of a run: its settings, its counts and its model, but none of its rows.

Whatever writes for other eyes (JSON, the catalog, scoring SQL, the pages) takes this and not the
`Run`, and so cannot give a row away by a slip.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm
from scalclust.engine.glimpse import History
from scalclust.errors import ModelFileError
from scalclust.features.auto import Pilot
from scalclust.features.tally import Tally
from scalclust.life import Life
from scalclust.models.predictor import Predictor
from scalclust.models.result import Result
from scalclust.options import Options


@dataclass(frozen=True, eq=False)
class Account:
    """Fields are as in `Run` and `Engine`."""

    life: Life
    options: Options
    algorithm: Algorithm
    source: dict[str, Any]
    target: dict[str, Any] | None
    columns_read: list[str]  # the model's, and any that proved useless
    left_out: dict[str, str]
    tally: Tally
    share_read: float | None
    fills: int
    history: History
    warnings: list[str]
    result: Result | None
    pilot: Pilot | None
    hint: str | None
    profiled: list[str] | None

    @property
    def fitted(self) -> Result:
        return require_result(self.result)

    @cached_property
    def predictor(self) -> Predictor:
        return self.fitted.predictor(self.algorithm)

    @property
    def exact_sizes(self) -> np.ndarray | None:
        """Of the clusters, if a pass has counted them. With --weight they are sums of weights."""
        counted = self.fitted.counted
        if counted is None:
            return None
        return counted.weights if self.fitted.geometry.layout.weight else counted.rows

    @property
    def sizes(self) -> np.ndarray:
        """The exact ones, or else the estimates."""
        return self.predictor.sizes if self.exact_sizes is None else self.exact_sizes

    @property
    def unused_columns(self) -> dict[str, str]:
        """Those left out before the scan or dropped after it, each with the reason."""
        return self.left_out | (self.result.dropped if self.result else {})


def require_result(result: Result | None) -> Result:
    if result is None:
        raise ModelFileError("The run stopped before it had any rows. Finish it with `resume`.")
    return result
