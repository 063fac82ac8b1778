"""Making Ctrl-C dependable.

A KeyboardInterrupt that is raised inside compiled code or a library's callback can come out as another error, or be
swallowed. So the key press is also noted, and the note decides.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()


def was_interrupted() -> bool:
    return _pressed.is_set()


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, whatever error leaves this block leaves it as a KeyboardInterrupt."""

    def note(*_: object) -> None:
        _pressed.set()
        raise KeyboardInterrupt

    _pressed.clear()
    previous = signal.signal(signal.SIGINT, note)
    try:
        yield
    except Exception:
        if was_interrupted():
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, previous)
