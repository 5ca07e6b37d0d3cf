"""A stochastic-computing simulator, for circuits on bit streams and for system reliability.

The public API is the names in `__init__.pyi`; submodules are not part of it. Each name is imported on first use,
so that a command pays only for what it needs.
"""

import sys as _sys

import lazy_loader

from stochastic.core import locks as _locks  # noqa: F401  (from here on, a fork waits for our imports)
from stochastic.moved import MovedModules as _MovedModules

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_sys.meta_path.append(_MovedModules())
