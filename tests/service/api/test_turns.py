import asyncio

from hypothesis import given
from hypothesis import strategies as st

from melo_service.api.caller import Caller
from melo_service.api.turns import Turns


def holders_after_each_end(processes, requests, *, has_several_keys):
    """All the (owner, is_large) arrive, and then the oldest holder ends, again and again."""

    async def scenario():
        turns, holders, history = Turns(processes, has_several_keys=has_several_keys), [], []

        async def work(owner, is_large):
            async with turns.take(Caller(owner, ""), is_large=is_large):
                holders.append(((owner, is_large), end := asyncio.Event()))
                await end.wait()

        tasks = [asyncio.create_task(work(*request)) for request in requests]
        for _ in requests:
            for _ in range(5):
                await asyncio.sleep(0)
            history.append([request for request, _ in holders])
            holders.pop(0)[1].set()
        await asyncio.gather(*tasks)
        return history

    return asyncio.run(scenario())


@given(st.integers(2, 4), st.lists(st.tuples(st.sampled_from("abc"), st.booleans()), max_size=12))
def test_no_key_holds_every_process_and_every_request_is_served(processes, requests):
    history = holders_after_each_end(processes, requests, has_several_keys=True)
    assert sorted(holders[0] for holders in history) == sorted(requests)
    for holders in history:
        owners = [owner for owner, _ in holders]
        assert max(map(owners.count, owners)) < processes >= len(owners)


def test_keys_take_turns_however_long_their_lines():
    requests = [("a", True)] * 5 + [("b", True)] * 5 + [("c", True)]
    history = holders_after_each_end(2, requests, has_several_keys=True)
    assert "c" in [holders[0][0] for holders in history[:5]]


def test_a_lone_key_has_every_process_but_large_bodies_leave_one():
    history = holders_after_each_end(3, [("", True)] * 3 + [("", False)], has_several_keys=False)
    assert history[0] == [("", True), ("", True), ("", False)]
