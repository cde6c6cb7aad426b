"""Memory that one layout's passes use again and again. Fresh pages for each would cost a third of it."""

import threading
import weakref

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.dense import padded


class Workspace(threading.local):
    """Hands out padded arrays, by name and shape. Each starts as zeros, and keeps what its last user left."""

    def __init__(self) -> None:
        self._scratch: dict[object, Floats] = {}
        self._lent: dict[object, list[tuple[weakref.ref[Floats], Floats]]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Workspace, ()

    def scratch(self, name: str, *shape: int) -> Floats:
        """Return the same array every time."""
        if (array := self._scratch.get((name, shape))) is None:
            array = self._scratch[name, shape] = padded(*shape)
        return array

    def take(self, name: str, *shape: int) -> Floats:
        """Return an array that nothing else refers to."""
        lent = self._lent.setdefault((name, shape), [])
        free = [place for place, (user, _) in enumerate(lent) if user() is None]
        memory = lent.pop(free[-1])[1] if free else padded(*shape)
        array = np.asarray(memory.data)  # its views refer to it, not to `memory`
        lent.append((weakref.ref(array), memory))
        return array
