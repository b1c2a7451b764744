import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_as_in_a_terminal():
    """A shell's background jobs, and so some CI runners, start with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
