from tagwatch_sim.poller import FIRST_PATIENCE, MOST_PATIENCE, Poller, Read

COUNTER, TAGS, BOTH = Read(True, False), Read(False, True), Read(True, True)
WHOLE = Read(True, True, whole=True)


def taken(*reads):
    poller = Poller(0.1, 0.0)
    for read, counter in reads:
        poller.note(read, counter, 0.0)
    return poller.taken


def test_a_row_is_taken_in_one_request_or_between_two_looks_at_the_counter():
    assert taken((WHOLE, 7)) == 7
    assert taken((COUNTER, 7), (TAGS, 7), (COUNTER, 7)) == 7
    assert taken((BOTH, 7), (TAGS, 7), (COUNTER, 7)) == 7


def test_a_row_is_not_taken_in_part_or_torn():
    assert not taken((COUNTER, 7), (COUNTER, 7))
    assert not taken((BOTH, 7), (TAGS, 7))
    assert not taken((COUNTER, 6), (TAGS, 7), (COUNTER, 7))


def patience_after(gaps, interval=0.1):
    poller, now = Poller(interval, 0.0), 0.0
    for counter, gap in enumerate([0, *gaps], 1):
        now += gap
        poller.note(WHOLE, counter, now)
    return round(poller.deadline - now - interval, 6)


def test_keeping_up_earns_patience_and_lagging_spends_it():
    assert patience_after([]) == FIRST_PATIENCE
    assert patience_after([0.05] * 100) == MOST_PATIENCE
    assert patience_after([0.02] * 100, interval=1e-6) == MOST_PATIENCE
    assert patience_after([1, 1]) == 0
    assert patience_after([1, 1, *[0.05] * 110]) == MOST_PATIENCE


def test_a_poll_of_many_slow_requests_is_no_rest():
    poller = Poller(1e-6, 0.0)
    for step, read in enumerate([COUNTER, *[TAGS] * 8, COUNTER] * 100):
        poller.note(read, step // 10 + 1, step * 0.03)
    assert poller.deadline > 1000 * 0.03 + MOST_PATIENCE - 0.1
