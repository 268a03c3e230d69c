"""A strategy that is given as the class itself, turned into a file like any other.

A class at the top of a file of its own is named by that file. Any other, such as one from a
notebook's cell, is pickled with all that it uses, into a small file that unpickles it. So it too
reaches a sweep's workers and the run's folder, and each agent has a fresh copy.
"""

import base64
import contextlib
import hashlib
import inspect
import io
import linecache
import sys
import textwrap
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from gridparley.base.errors import InputError
from gridparley.scenarios.isolation import is_ours

PICKLED = ".pickled.py"

_FILE = '''\
"""The strategy {name}, as it was pickled from a Python session."""

{methods}
import base64
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("it was pickled by Python {version[0]}.{version[1]}, and runs only there")
{name} = pickle.loads(base64.b64decode("""
{data}"""))
'''


class ClassReference(str):
    """`FILE:CLASS` for a class. If it was pickled, this holds the file's `text`."""

    text = ""

    @property
    def label(self) -> str:
        """The class's name."""
        return self.rpartition(":")[2]


# A scenario's settings keep each of these alive, as long as it may be loaded again.
_pickled: "weakref.WeakValueDictionary[str, ClassReference]" = weakref.WeakValueDictionary()


def reference_to(strategy: type) -> ClassReference:
    """The name by which a scenario knows a class. Raises InputError if it cannot be copied."""
    name, module = strategy.__name__, sys.modules.get(strategy.__module__)
    file = getattr(module, "__file__", None) or ""
    alone = strategy.__module__ != "__main__" and "." not in strategy.__module__
    if alone and file.endswith(".py") and getattr(module, name, None) is strategy:
        return ClassReference(f"{Path(file).absolute()}:{name}")
    name = name if name.isidentifier() else "Strategy"
    data = base64.encodebytes(_pickle(strategy)).decode()
    methods = "".join(f"# {line}".rstrip() + "\n" for line in _source_lines(strategy))
    text = _FILE.format(name=name, methods=methods, version=sys.version_info[:2], data=data)
    file = f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:8]}{PICKLED}"
    reference = ClassReference(f"{file}:{name}")
    reference.text = text
    return _pickled.setdefault(file, reference)


def pickled_text(file: str) -> str | None:
    """The text of a file that `reference_to` has made in this process."""
    reference = _pickled.get(file)
    return reference and reference.text


def refuse_pickled(files: Iterable[str]) -> None:
    """Raises InputError for a pickled class, which another host's Python might not understand."""
    for name in (file.rpartition("-")[0] for file in files if file.endswith(PICKLED)):
        raise InputError(
            f"{name}: a class from a notebook or a script runs only with engine='local'. Over "
            f"XMPP, save it in a file of its own, and name it as 'my_file.py:{name}'"
        )


def _source_lines(strategy: type) -> Iterator[str]:
    """Its methods, for whoever reads the run's folder. A cell's class has no source as a whole."""
    for method in vars(strategy).values():
        if inspect.isfunction(method) and not is_ours(method):
            with contextlib.suppress(OSError, SyntaxError):
                yield from [*textwrap.dedent(inspect.getsource(method)).splitlines(), ""]


def _pickle(strategy: type) -> bytes:
    import cloudpickle

    class Copier(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, CodeType):
                return self.dispatch_table[CodeType](_without_kernel(thing))
            how = super().reducer_override(thing)
            if how is not NotImplemented and how[0].__name__.startswith("_make_skeleton_"):
                # With this id, unpickling here would overwrite the user's class, and not copy it.
                return how[0], (*how[1][:-2], None, how[1][-1]), *how[2:]
            return how

    module, out = sys.modules.get(strategy.__module__), io.BytesIO()
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        if module and not is_ours(strategy) and module.__name__ not in registered:
            cloudpickle.register_pickle_by_value(module)  # a worker may be unable to import it
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            Copier(out).dump(strategy)
        except Exception as error:
            raise InputError(
                f"{strategy.__name__}: each agent needs a copy of the class, but it uses something "
                f"that cannot be copied ({error}); make that in its `setup`"
            ) from None
    return out.getvalue()


def _without_kernel(code: CodeType) -> CodeType:
    """A cell's file name holds the kernel's process id, with which no sweep could be taken up."""
    path = Path(code.co_filename)
    if not path.is_absolute() or path.exists():
        return code
    lines = linecache.getlines(code.co_filename)
    linecache.cache[path.name] = (0, None, lines, path.name)  # for tracebacks
    return code.replace(co_filename=path.name)
