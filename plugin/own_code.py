"""Loading a user's class, and pointing at their line when it fails."""

import importlib
import sys
import sysconfig
import traceback
from hashlib import sha256
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from spillback.estimators.errors import InputError, unknown

_MOST_FRAMES_SHOWN = 4
_packages: set[str] = set()
"""Those that classes were loaded from. They are the user's, even when installed."""


def load(path: str) -> Any:
    """What `file.py:Class` or `package.module:Class` names."""
    if path.endswith(".py"):
        raise InputError(f"{path}: names no class. Write it as {path}:MyClass.")
    source, _, attribute = path.rpartition(":")
    _packages.add(source.partition(".")[0])
    try:
        is_file = source.endswith(".py")
        module = _run_file(Path(source)) if is_file else importlib.import_module(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(
                f"{path}: there is no module '{source}'. Install it, or name its file, as in "
                f"{source.rpartition('.')[2]}.py:{attribute}."
            ) from None
        raise InputError(f"{path}: does not load.\n{describe(error)}") from None
    if not hasattr(module, attribute):
        classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
        own = [name for name, value in classes.items() if not _is_ours(value.__module__)]
        raise unknown("class", attribute, own, source)
    return getattr(module, attribute)


def is_in_use() -> bool:
    """Whether this process has loaded a class that is not ours."""
    return bool(_packages - {"spillback"})


def describe(error: BaseException) -> str:
    """An exception with the lines that led to it: the user's own, if their code was running."""
    frames = list(traceback.walk_tb(error.__traceback__))
    shown = [(frame, line) for frame, line in frames if _is_users(frame)]
    if not shown and not isinstance(error, SyntaxError):  # which names its own line
        shown = frames[-1:]
    places = traceback.StackSummary.extract(iter(shown[-_MOST_FRAMES_SHOWN:])).format()
    return "".join([*places, *traceback.format_exception_only(error)]).rstrip()


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "spillback"


def _is_users(frame: FrameType) -> bool:
    """By module where we can, since our code and theirs may be installed side by side."""
    module, file = str(frame.f_globals.get("__name__")), Path(frame.f_code.co_filename)
    if _is_ours(module) or file.name.startswith("<frozen"):
        return False
    if module.startswith("_own_") or module.partition(".")[0] in _packages:
        return True
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return not (is_installed or file.is_relative_to(sysconfig.get_path("stdlib")))


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    source, path = path.read_bytes(), path.resolve()
    if str(path.parent) not in sys.path:  # so that it can import the files beside it
        sys.path.append(str(path.parent))
    # Named by its content, so that an edited file is run afresh.
    name = "_own_" + sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
