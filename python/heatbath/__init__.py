"""A fast, exact, parallel Gibbs sampler for large discrete factor graphs.

Get a `Model` from `read`, from arrays, from `ising` or `potts_grid`, or from another library. Then
`sample` it for marginals, log Z, pairs and draws, or `map` it for its most probable state. A
`Session` is a run in steps. `heatbath.fit` has the lasso, mixtures and topic models, and
`heatbath.dimod` a sampler for dimod.

>>> import heatbath
>>> model = heatbath.Model([2, 2], names=["rain", "wet"])
>>> model.add_factor(["rain"], [0.8, 0.2])
>>> model.add_factor(["rain", "wet"], [[0.9, 0.1], [0.1, 0.9]])
>>> heatbath.sample(model, evidence={"wet": 1}).marginal("rain").round(3)
array([0.308, 0.692])
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import fit
from ._cases import Cases
from ._core import VERSION
from ._errors import (
    ConvergenceWarning,
    Error,
    FileError,
    ImpossibleEvidenceError,
    InputError,
    LimitError,
    ModelWarning,
    UnknownNameError,
)
from ._fields import ising, potts_grid
from ._model import Model, read
from ._networks import from_pgmpy, from_pyagrum
from ._posterior import Posterior
from ._progress import Progress
from ._sampling import sample
from ._search import BestState, map
from ._session import Session

__version__: str = VERSION

__all__ = [
    "BestState",
    "Cases",
    "ConvergenceWarning",
    "Error",
    "FileError",
    "ImpossibleEvidenceError",
    "InputError",
    "LimitError",
    "Model",
    "ModelWarning",
    "Posterior",
    "Progress",
    "Session",
    "UnknownNameError",
    "fit",
    "from_pgmpy",
    "from_pyagrum",
    "ising",
    "map",
    "potts_grid",
    "read",
    "sample",
]

# Pickles and tracebacks then name no private module.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__

if TYPE_CHECKING:
    from . import dimod as dimod
else:

    def __getattr__(name: str) -> ModuleType:
        """`heatbath.dimod` needs dimod, so it is imported on first use."""
        if name != "dimod":
            raise AttributeError(f"module 'heatbath' has no attribute {name!r}")
        return importlib.import_module("heatbath.dimod")
