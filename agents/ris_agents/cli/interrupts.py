"""A Ctrl-C that cannot get lost.

Python raises KeyboardInterrupt in whatever code is running. A finaliser or a weak reference's
callback drops it, and a compiled library may turn it into another error. So the key press is
remembered too, and each step of a progress bar looks for it.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

INTERRUPTED_STATUS = 128 + signal.SIGINT

_pressed = False


def was_interrupted() -> bool:
    return _pressed


@contextmanager
def remembering_ctrl_c() -> Iterator[None]:
    """After a Ctrl-C, any error leaves the block as a quiet exit."""
    global _pressed
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield  # a background job ignores Ctrl-C, and only the main thread may set a handler
        return
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if _pressed else report(lost)
    signal.signal(signal.SIGINT, _remember_and_raise)
    try:
        yield
    except (Exception, KeyboardInterrupt):
        if _pressed:
            sys.exit(INTERRUPTED_STATUS)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook, _pressed = report, False


def _remember_and_raise(*_: object) -> NoReturn:
    global _pressed
    _pressed = True
    raise KeyboardInterrupt
