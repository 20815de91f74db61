"""Compiled kernels on disk, safe for processes that share the folder.

Numba numbers its files through an index that it does not lock, so two processes that save at once
can leave one kernel under another's key. Here a file is named after its key, and checked whole.
"""

import hashlib
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):
    def __init__(self, function: Any, shared_sources: bytes) -> None:
        super().__init__(function)
        self._sources = shared_sources + Path(function.__code__.co_filename).read_bytes()

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file, and all that its content follows from. A new source replaces the old file."""
        key = repr((signature, codegen.magic_tuple(), numba.__version__)).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.nbc"
        return Path(self.cache_path, name), key + self._sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load all that it needs to compile, which takes half a second.
        path, origin = self._entry(sig, target_context.codegen())
        with suppress(OSError):
            digest, _, content = path.read_bytes().partition(b"\n")
            if digest == _digest(origin, content):
                return self._impl.rebuild(target_context, pickle.loads(content))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path, origin = self._entry(sig, data.codegen)
        content, draft = dumps(self._impl.reduce(data)), path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):  # a full disk costs only the next run's time
            self._impl.locator.ensure_cache_path()
            try:
                draft.write_bytes(_digest(origin, content) + b"\n" + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)


def _digest(origin: bytes, content: bytes) -> bytes:
    return hashlib.sha256(origin + content).hexdigest().encode()
