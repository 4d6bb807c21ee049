"""A model or a method that has no file, saved as one so that workers and `replay` can load it."""

import hashlib
import io
import pickle
import sys
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from ..atomic import write_file

SUFFIX = ".pickle"


def save(thing: object, folder: Path) -> Path:
    """A file named after the class, in a folder named after its code and values."""
    with io.BytesIO() as stream:
        _Fingerprinter(stream).dump(thing)
        code = hashlib.sha256(stream.getvalue()).hexdigest()[:16]
    kind = thing if isinstance(thing, type) else type(thing)
    path = folder / code / f"{kind.__name__}{SUFFIX}"
    write_file(path, pickled((thing, code)))
    return path


def pickled(thing: object) -> bytes:
    """Bytes that load as a copy.

    Loading cloudpickle's own would rewrite a notebook's class in place, with a snapshot of the
    notebook's names, and the class would then miss every later edit to them.
    """
    with io.BytesIO() as stream:
        _Copier(stream).dump(thing)
        return stream.getvalue()


def load(path: Path) -> tuple[object, str]:
    """What was saved, and the digest of its code. Like an import, this runs the user's code."""
    return _loads(path.read_bytes())


_loads = lru_cache(maxsize=32)(pickle.loads)


class _Copier(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or reduced[0].__name__ != "_make_skeleton_class":
            return reduced
        make, (*definition, _tracking_id, extra), *rest = reduced
        return make, (*definition, None, extra), *rest


class _Fingerprinter(cloudpickle.Pickler):
    """Pickles code without its cell's number or the kernel's id, which change at each restart."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            ordered = [sorted(x, key=repr) if type(x) is frozenset else x for x in thing.co_consts]
            return list, ([thing.co_code, ordered, thing.co_names],)
        if isinstance(thing, type) and not _is_importable(thing):
            members = [
                (name, member)
                for name, member in sorted(vars(thing).items())
                if not name.startswith(("__", "_abc")) or isinstance(member, FunctionType)
            ]
            return list, (), None, iter([thing.__name__, thing.__bases__, members])
        return super().reducer_override(thing)


def _is_importable(kind: type) -> bool:
    found = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None)
    return kind.__module__ == "builtins" or (kind.__module__ != "__main__" and found is kind)
