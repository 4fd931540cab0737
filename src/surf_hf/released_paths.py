"""Import paths of earlier releases, which now lead to other modules. Nothing is loaded until one is used."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from wrapt import register_post_import_hook

MOVED_MODULES = {
    "surf_hf.app.deadlines": "surf_hf.forecasting.decisions",
    "surf_hf.data.reading": "surf_hf.reading",
    "surf_hf.data.simulation": "surf_hf.simulation",
    "surf_hf.forecasting.frames": "surf_hf.model",
    "surf_hf.hub": "surf_hf.serialization.hub",
}
EMPTIED_PACKAGE = "surf_hf.data"
MOVED_FROM_MODELING = {"SurFConfig": "surf_hf.modeling.configuration_surf", "SurFForEventForecasting": "surf_hf.model"}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MOVED_MODULES or name == EMPTIED_PACKAGE:
            return ModuleSpec(name, self, is_package=name == EMPTIED_PACKAGE)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED_MODULES:
            sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


def _moved_from_modeling(name: str) -> Any:
    if name not in MOVED_FROM_MODELING:
        raise AttributeError(f"module 'surf_hf.modeling' has no attribute {name!r}")
    return getattr(import_module(MOVED_FROM_MODELING[name]), name)


def keep_released_paths() -> None:
    sys.meta_path.append(_MovedModules())
    register_post_import_hook(lambda module: setattr(module, "__getattr__", _moved_from_modeling), "surf_hf.modeling")
