import asyncio
import threading
import time

import pytest

from harness.processes import wait_until
from melo_service.api.batching import BATCH_SECONDS, BatchingThread, Overrun
from melo_service.api.caller import Caller
from melo_service.problems import Problem

ANYONE = Caller("", "")


def test_the_loop_runs_meanwhile_and_a_cancelled_call_harms_no_other():
    async def scenario():
        thread, gate = BatchingThread(60), threading.Event()
        cancelled = thread.run(lambda: gate.wait(60), ANYONE)
        other = thread.run(lambda: "answer", ANYONE)
        await asyncio.sleep(0.01)
        assert not cancelled.done()
        cancelled.cancel()
        gate.set()
        return await asyncio.wait_for(other, 60)

    assert asyncio.run(scenario()) == "answer"


def test_a_finished_call_is_not_held_for_a_long_line_behind_it():
    async def scenario():
        thread, gate = BatchingThread(60), threading.Event()
        first = thread.run(lambda: time.sleep(BATCH_SECONDS), ANYONE)
        last = thread.run(lambda: gate.wait(10), ANYONE)
        await first
        gate.set()
        return await last

    assert asyncio.run(scenario())


def test_keys_take_turns_and_nothing_is_done_for_a_client_that_left():
    async def scenario():
        thread, done, departure = BatchingThread(60), [], asyncio.Future()
        departure.set_result(None)
        gone = thread.run(lambda: done.append("gone"), Caller("a", "", departure))
        calls = [thread.run(lambda key=key: done.append(key), Caller(key, "")) for key in "aaabb"]
        await asyncio.gather(*calls)
        with pytest.raises(Problem, match="client left"):
            await gone
        return "".join(done)

    assert asyncio.run(scenario()) == "babaa"


def test_a_call_that_overruns_is_stopped_and_its_neighbours_are_answered():
    threads = []

    def endless():
        threads.append(threading.current_thread())
        while True:
            pass

    async def scenario():
        thread = BatchingThread(0.01)
        calls = [thread.run(work, ANYONE) for work in (lambda: 1, endless, lambda: 2) * 3]
        return await asyncio.gather(*calls, return_exceptions=True)

    outcomes = asyncio.run(scenario())
    assert [Overrun if isinstance(one, Overrun) else one for one in outcomes] == [1, Overrun, 2] * 3
    wait_until(lambda: not any(thread.is_alive() for thread in threads), 10)
