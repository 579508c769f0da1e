from gateway.system.backoff import Backoff


def test_the_delay_doubles_up_to_its_maximum_and_a_success_resets_it():
    backoff = Backoff(first=1, longest=5)
    assert [backoff.next_delay() for _ in range(5)] == [1, 2, 4, 5, 5]
    backoff.reset()
    assert backoff.next_delay() == 1


def test_a_bound_holds_for_one_wait_only():
    backoff = Backoff(first=10, longest=100)
    assert backoff.next_delay(at_least=60) == 60
    assert backoff.next_delay(at_most=3) == 3
    assert backoff.next_delay() == 40
