"""Making Ctrl-C dependable.

Python raises KeyboardInterrupt only between its own steps, so a compiled loop puts it off. A library may turn it into
another error, swallow it, or crash on it while loading. So the key press is noted, and the note decides. A thread
repeats the interrupt until the command has stopped, and ends the process if that takes too long. That is safe, as every
file is written under another name and then moved into place, and workers do not outlive their parent.
"""

import _thread
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from stockgym.formats.atomic import abandon_writes

INTERRUPTED = 130
"""The exit status after Ctrl-C."""
GRACE_SECONDS = 2.0
"""How long a command has to stop by itself."""
IMPORT_GRACE_SECONDS = 0.5
"""How long it has while it is importing, which cannot be interrupted and can take many seconds."""
REPEAT_SECONDS = 0.1
SHOW_CURSOR = b"\x1b[?25h"

_pressed = threading.Event()


def was_interrupted() -> bool:
    """Whether Ctrl-C was pressed since `interruptible` began."""
    return _pressed.is_set()


@contextmanager
def interruptible(until_exit: bool = False) -> Iterator[None]:
    """After Ctrl-C, this block ends with a KeyboardInterrupt within `GRACE_SECONDS`, or else the process ends.

    With `until_exit`, the block is all that the process does, and the limit also covers Python's shutting down.
    """

    def report_unraisable(details: "sys.UnraisableHookArgs") -> None:
        if not was_interrupted():
            previous_hook(details)

    _pressed.clear()
    previous_hook = sys.unraisablehook
    watchdog = _Watchdog()
    previous_handler = signal.signal(signal.SIGINT, _on_ctrl_c)
    try:
        sys.unraisablehook = report_unraisable
        yield
    except (Exception, SystemExit):
        if not was_interrupted():
            raise
    finally:
        if until_exit:
            signal.signal(signal.SIGINT, _on_ctrl_c_at_exit)
        else:
            watchdog.stop()
            signal.signal(signal.SIGINT, previous_handler)
            sys.unraisablehook = previous_hook
    if was_interrupted():
        raise KeyboardInterrupt


def _on_ctrl_c(_: int, frame: FrameType | None) -> None:
    is_cleaning_up = was_interrupted() and sys.exception() is not None
    _pressed.set()
    if not is_cleaning_up and not _is_importing(frame):
        raise KeyboardInterrupt


def _on_ctrl_c_at_exit(*_: object) -> None:
    """Python is already shutting down, and the watchdog sees to it that it does not take long."""


def _is_importing(frame: FrameType | None) -> bool:
    """Whether a frame is within an import. An error raised there can make torch's extension abort the process."""
    while frame is not None:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            return True
        frame = frame.f_back
    return False


class _Watchdog:
    """A thread that hears of Ctrl-C at once, even while the main thread is in compiled code."""

    def __init__(self) -> None:
        self._main_thread = threading.get_ident()
        self._stopped = threading.Event()
        self._receiver, self._sender = socket.socketpair()
        self._sender.setblocking(False)
        self._previous_fd = signal.set_wakeup_fd(self._sender.fileno(), warn_on_full_buffer=False)
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        signal.set_wakeup_fd(self._previous_fd)
        self._sender.shutdown(socket.SHUT_WR)
        self._thread.join()
        self._sender.close()
        self._receiver.close()

    def _watch(self) -> None:
        signals = b""
        while signal.SIGINT not in signals:
            signals = self._receiver.recv(64)
            if not signals:
                return
        pressed = time.monotonic()
        while not self._stopped.wait(REPEAT_SECONDS):
            is_importing = _is_importing(sys._current_frames().get(self._main_thread))
            if time.monotonic() - pressed > (IMPORT_GRACE_SECONDS if is_importing else GRACE_SECONDS):
                _end_process()
            _thread.interrupt_main()


def _end_process() -> None:
    for worker in multiprocessing.active_children():
        worker.terminate()
    abandon_writes()
    with suppress(OSError):
        if os.isatty(2):
            os.write(2, SHOW_CURSOR + b"\n")  # a progress bar hides it
    os._exit(INTERRUPTED)
