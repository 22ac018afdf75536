"""Signals are noted, not obeyed."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from hpc_hmle.parallel.signals import catching_signals, caught_signal

SIGNALS = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_is_noted_and_then_forgotten(number: int) -> None:
    before = [signal.getsignal(each) for each in SIGNALS]
    with catching_signals():
        assert caught_signal() is None
        signal.raise_signal(number)
        signal.raise_signal(signal.SIGTERM)
        assert caught_signal() == number
    assert caught_signal() is None
    assert [signal.getsignal(each) for each in SIGNALS] == before


def test_a_second_interrupt_interrupts() -> None:
    with catching_signals():
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_an_inner_block_leaves_the_outer_its_signal() -> None:
    with catching_signals():
        with catching_signals():
            signal.raise_signal(signal.SIGUSR1)
        assert caught_signal() == signal.SIGUSR1


def test_another_thread_changes_no_handler() -> None:
    def handler_within() -> object:
        with catching_signals():
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_within).result() == signal.getsignal(signal.SIGTERM)
