"""Keeps the daemon small, whatever is installed beside it."""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

# Libraries import these if they find them, for features that the daemon never uses.
_UNWANTED = (
    "asammdf",  # python-can, to read MF4 files; with pandas it takes 70 MB
    "rich",  # structlog, to colour tracebacks; 6 MB
    "greenlet",  # structlog, for its thread-local context; 1 MB
)
_CA_BUNDLE = "SSL_CERT_FILE"
_hiding_bundle = threading.Lock()


@contextlib.contextmanager
def without_unused_imports() -> Iterator[None]:
    """Acts on what is first imported inside it."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are too small to share out
    hidden = [name for name in _UNWANTED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes an import fail
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def import_without_certificates(name: str) -> ModuleType:
    """At import, aiohttp reads the system's CA bundle, for a client that we never use: 2 MB."""
    with _hiding_bundle:
        bundle = os.environ.get(_CA_BUNDLE)
        os.environ[_CA_BUNDLE] = os.devnull
        try:
            return importlib.import_module(name)
        finally:
            if bundle is None:
                del os.environ[_CA_BUNDLE]
            else:
                os.environ[_CA_BUNDLE] = bundle
