"""Which modules are the user's own, and whether any source file has changed."""

import hashlib
import site
import sys
import sysconfig
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType

import psutil

from qkframework.contracts.hooks import PROJECT


def sources() -> str:
    """A digest of this project's source files, and of the user's own modules that are loaded."""
    modules = [module for name, module in list(sys.modules.items()) if name != "__main__"]
    files = {Path(str(module.__file__)) for module in modules if is_users(module)}
    for package in _own_packages():
        files.update(Path(str(import_module(package).__file__)).parent.rglob("*.py"))
    facts, started = [metadata.version(PROJECT)], psutil.Process().create_time()
    for file in filter(Path.is_file, files):
        # This process may hold an older version of a file that was edited since it started.
        edited = f" in process {started}" if file.stat().st_mtime > started + 1 else ""
        facts.append(hashlib.sha256(file.read_bytes()).hexdigest() + edited)
    return hashlib.sha256("\n".join(sorted(facts)).encode()).hexdigest()


def is_users(module: object) -> bool:
    """Whether a module is a file of the user's, as opposed to an installed one or one of this project."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not isinstance(file, str) or file.startswith(_installed_folders()):
        return False
    if "site-packages" in file:  # of another environment, as a cluster's modules put them on PYTHONPATH
        return False
    package = vars(module)["__name__"].partition(".")[0]
    return package not in _own_packages()


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib", "scripts")]
    return (*folders, *site.getsitepackages(), site.getusersitepackages())


@cache
def _own_packages() -> set[str]:
    return {entry.module.partition(".")[0] for entry in metadata.distribution(PROJECT).entry_points}
