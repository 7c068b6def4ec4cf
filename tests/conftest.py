import signal

import pytest


@pytest.fixture
def ctrl_c():
    """Makes SIGINT raise KeyboardInterrupt here, and have its default action in child processes.

    A shell starts background jobs with SIGINT ignored, and Python then installs no handler.
    """
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
