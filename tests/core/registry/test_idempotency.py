import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from support.registries import example, stored_files

from trellis_hmm.core.registry import idempotency
from trellis_hmm.core.registry.datasets.records import Added
from trellis_hmm.core.registry.idempotency import Ticket

TICKET = Ticket("caller", "id", "fingerprint")


@pytest.fixture
def add(registry):
    registry.datasets.create("data")
    return lambda: registry.sequences.add("data", [example([[1]])])


def test_of_simultaneous_requests_one_takes_effect(registry, add):
    all_began = threading.Barrier(4)

    def change():
        all_began.wait(120)
        return add()

    with ThreadPoolExecutor(4) as pool:
        answers = list(
            pool.map(lambda _: registry.idempotency_keys.once(TICKET, Added, change), range(4))
        )
    assert (
        sorted((a.added, is_replay) for a, is_replay in answers) == [(1, False)] + [(1, True)] * 3
    )
    assert registry.datasets.get("data").n_sequences == 1
    assert len(stored_files(registry, "*.pack")) == 1


def test_a_change_is_not_committed_without_its_key(registry, add):
    def crash_after_the_change():
        add()
        raise MemoryError

    with pytest.raises(MemoryError):
        registry.idempotency_keys.once(TICKET, Added, crash_after_the_change)
    assert registry.datasets.get("data").n_sequences == 0
    assert registry.idempotency_keys.once(TICKET, Added, add) == (
        Added(added=1, warnings=[]),
        False,
    )


def test_a_key_serves_one_caller_until_it_expires(registry, add, monkeypatch):
    def is_replay(ticket):
        registry.idempotency_keys.expire()
        return registry.idempotency_keys.once(ticket, Added, add)[1]

    tickets = [TICKET, TICKET, TICKET._replace(caller="other")]
    assert list(map(is_replay, tickets)) == [False, True, False]
    monkeypatch.setattr(idempotency, "KEPT_FOR", timedelta(minutes=-1))
    assert not is_replay(TICKET)
