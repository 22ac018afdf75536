import logging

import pytest


@pytest.fixture
def gatherings(caplog):
    """A function that gives the reasons for which the data has been gathered so far."""
    caplog.set_level(logging.DEBUG, "hpc_hmle")
    return lambda: [message for message in caplog.messages if message.startswith("gathering the data")]
