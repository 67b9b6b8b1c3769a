import math

from loadtest.overload import seconds_until_normal


def test_recovery_ends_with_the_last_slow_step():
    assert seconds_until_normal([500, 20, 500, 20, 20], 100) == 0.3
    assert seconds_until_normal([20, 20], 100) == 0
    assert seconds_until_normal([20, 500], 100) == math.inf
