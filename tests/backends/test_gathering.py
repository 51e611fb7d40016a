"""Calls that arrive during a launch go together in the next."""

import concurrent.futures as futures
import time

import pytest

from rtpsim.backends.gathering import Gatherer


def gathered_behind_a_first_call(launch, count, most):
    def held_up(numbers):
        while 0 in numbers and len(numbers) + len(gatherer._waiting) < count:
            time.sleep(1e-3)
        return launch(numbers)

    gatherer = Gatherer(held_up, most)
    with futures.ThreadPoolExecutor(count) as pool:
        return [pool.submit(gatherer, number) for number in range(count)]


def test_each_call_gets_its_own_result():
    sizes = []

    def squares(numbers):
        sizes.append(len(numbers))
        return [each * each for each in numbers]

    calls = gathered_behind_a_first_call(squares, count=12, most=4)
    assert [each.result() for each in calls] == [each * each for each in range(12)]
    assert (sum(sizes), max(sizes)) == (12, 4)


def test_a_failure_reaches_every_call():
    for call in gathered_behind_a_first_call(lambda _: 1 / 0, count=5, most=4):
        with pytest.raises(ZeroDivisionError):
            call.result()
