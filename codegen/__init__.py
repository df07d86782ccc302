"""The C core and its ports, and the writers and builders that turn a table into code."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Version 1.0 had these modules directly in this package. Programs and pickles that name them there keep working.
_MOVED = {
    "formats": ("errors", "files", "profile_format", "secrecy", "table_format", "text"),
    "build": ("bundles", "c_sources", "compiler", "firmware", "lookups"),
}
_ALIASES = {f"{__name__}.{name}": f"{__name__}.{folder}.{name}" for folder, names in _MOVED.items() for name in names}


class _AliasImporter:
    """Answers an import of an old name with the very module that has the new one, so that classes stay the same."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _ALIASES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_ALIASES[module.__name__])


sys.meta_path.append(_AliasImporter())
