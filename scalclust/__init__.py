"""Cluster a database view of any size in one scan, in a fixed amount of memory.

    model = scalclust.fit("postgresql:///shop", view="customers", k=8)
    model.label(label_table="segments")

The names below are the whole public interface. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scalclust.errors import (
    ConnectionLostError,
    DataError,
    GateError,
    ModelFileError,
    OptionError,
    ScalclustError,
    SourceError,
    WriteError,
)
from scalclust.progress import Progress

if TYPE_CHECKING:
    from scalclust.api.estimator import Clusterer as Clusterer
    from scalclust.api.functions import fit, history, load, resume, unpublish
    from scalclust.api.model import Model
    from scalclust.api.refreshing import refresh

__version__ = "0.1.0"
# Clusterer is public too, but needs scikit-learn, so `import *` leaves it alone.
__all__ = [
    "ConnectionLostError",
    "DataError",
    "GateError",
    "Model",
    "ModelFileError",
    "OptionError",
    "Progress",
    "ScalclustError",
    "SourceError",
    "WriteError",
    "fit",
    "history",
    "load",
    "refresh",
    "resume",
    "unpublish",
]

# The module of each name that is loaded on first use, so that `scalclust --help` does not wait for
# numpy. The imports under TYPE_CHECKING say the same to editors and type checkers.
_LAZY_NAMES = {
    "Clusterer": "scalclust.api.estimator",
    "Model": "scalclust.api.model",
    "fit": "scalclust.api.functions",
    "history": "scalclust.api.functions",
    "load": "scalclust.api.functions",
    "refresh": "scalclust.api.refreshing",
    "resume": "scalclust.api.functions",
    "unpublish": "scalclust.api.functions",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_NAMES:
        raise AttributeError(f"module 'scalclust' has no attribute {name!r}")
    module = import_module(_LAZY_NAMES[name])
    return getattr(module, name)
