"""Signals that ask a run to stop. They are only noted, so that all ranks can stop at one agreed place."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)

_caught: list[int] = []  # handlers belong to the process, so their record does too


@contextmanager
def catching_signals() -> Iterator[None]:
    """Note SIGTERM, SIGUSR1 and SIGINT for `caught_signal`; a second SIGINT raises KeyboardInterrupt.

    The end of the outermost block restores the handlers and forgets what was caught. Outside the main
    thread, where Python allows no handlers, this does nothing.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    before = {number: signal.signal(number, _note) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            # None stands for a handler that C code set, which Python cannot put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _caught.clear()


def caught_signal() -> int | None:
    """The first signal that this process has caught in the present `catching_signals` block."""
    return _caught[0] if _caught else None


def _note(number: int, _frame: FrameType | None) -> None:
    if number == signal.SIGINT and number in _caught:
        raise KeyboardInterrupt
    _caught.append(number)
