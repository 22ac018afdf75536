import warnings
from collections.abc import Iterator

import pytest

from hpc_hmle.errors import HmleWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning() -> Iterator[None]:
    """A clean file that raises a doubt teaches users to ignore doubts."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", HmleWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        yield
