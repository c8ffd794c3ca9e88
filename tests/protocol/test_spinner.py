import pytest

from jamloop.protocol.spinner import Spinner


def share_of_time_polling(spinner, start, seconds, wait_polling, wait_sleeping):
    """On a made-up clock, where a frame takes that long to come."""
    now, polled = start, 0.0
    while now < start + seconds:
        polls = spinner.polls_at(now)
        now += wait_polling if polls else wait_sleeping
        polled += polls * wait_polling
    return polled / seconds


@pytest.mark.parametrize(("wait_sleeping", "polls"), [(2e-3, True), (1e-3, False), (5e-4, False)])
def test_it_polls_only_where_that_is_faster(wait_sleeping, polls):
    share = share_of_time_polling(Spinner(None), 100.0, 5, 1e-3, wait_sleeping)
    assert share > 0.9 if polls else share < 0.1


def test_it_changes_its_mind_when_the_machine_does():
    spinner = Spinner(None)
    assert share_of_time_polling(spinner, 100.0, 30, 1e-3, 2e-3) > 0.9
    assert share_of_time_polling(spinner, 130.0, 10, 2e-3, 1e-3) < 0.2
