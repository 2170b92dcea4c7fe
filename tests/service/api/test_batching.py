import asyncio
import threading
import time

from melo_service.api.batching import BATCH_SECONDS, BatchingThread


def test_the_loop_runs_meanwhile_and_a_cancelled_call_harms_no_other():
    async def scenario():
        thread, gate = BatchingThread(), threading.Event()
        cancelled = asyncio.create_task(thread.run(lambda: gate.wait(60)))
        other = asyncio.create_task(thread.run(lambda: "answer"))
        await asyncio.sleep(0.01)
        assert not cancelled.done()
        cancelled.cancel()
        gate.set()
        return await asyncio.wait_for(other, 60)

    assert asyncio.run(scenario()) == "answer"


def test_a_finished_call_is_not_held_for_a_long_line_behind_it():
    async def scenario():
        thread, gate = BatchingThread(), threading.Event()
        first = asyncio.create_task(thread.run(lambda: time.sleep(BATCH_SECONDS)))
        last = asyncio.create_task(thread.run(lambda: gate.wait(10)))
        await first
        gate.set()
        return await last

    assert asyncio.run(scenario())
