"""The recurrences of a birth–death chain, for both kinds of column. Results go into arguments.

Entry k of `up` and `down` holds the rates out of state k + 1. Stepping off either end
of the columns absorbs. Reversing the columns and swapping them gives the mirror image of a recurrence.
"""

from numpy import ndarray as Column

from symepi.markov.numbers.columns import get, put, sign, whole


def eliminate_from_top(up: Column, down: Column, discount: Column, loss: Column) -> bool:
    """loss_k: the rate of leaving k for good other than downwards, if all states also leak at `discount`.

    This is Gaussian elimination with the pivots down + loss; it subtracts nothing. With a negative discount
    it returns False if that has passed the decay rate.
    """
    escape = whole(up, 1)
    for k in range(len(up) - 1, -1, -1):
        lost = get(up, k) * escape + get(discount, 0)
        pivot = get(down, k) + lost
        if sign(pivot) <= 0:
            return False
        put(loss, k, lost)
        escape = lost / pivot
    return True


def accumulate(up: Column, down: Column, loss: Column, reward: Column) -> None:
    """Replace a reward per unit time in each state by its mean total until absorption, from each state."""
    total = whole(up, 0)
    for k in range(len(up) - 1, -1, -1):
        total = (get(reward, k) + get(up, k) * total) / (get(down, k) + get(loss, k))
        put(reward, k, total)
    for k in range(1, len(up)):
        if sign(get(loss, k)):
            total = total * get(down, k) / (get(down, k) + get(loss, k))
        total = total + get(reward, k)
        put(reward, k, total)


def running_product(above: Column, below: Column, extra: Column, out: Column) -> None:
    """out_k = Π_(j ≤ k) above_j / (below_j + extra_j)."""
    product = whole(out, 1)
    for k in range(len(out)):
        product = product * (get(above, k) / (get(below, k) + get(extra, k)))
        put(out, k, product)


def running_time(rate: Column, out: Column) -> None:
    """out_k = Σ_(j ≤ k) 1/rate_j."""
    total = whole(out, 0)
    for k in range(len(out)):
        total = total + whole(out, 1) / get(rate, k)
        put(out, k, total)


def variance(mean: Column, half_square: Column) -> None:
    """Replace E[T²]/2 by the variance of T."""
    for k in range(len(mean)):
        put(half_square, k, whole(mean, 2) * get(half_square, k) - get(mean, k) * get(mean, k))


def resolvent_trace(loss_above: Column, loss_below: Column, discount: Column, out: Column) -> int:
    """Sum (out_0) and largest (out_1) of the times spent in each state from itself; returns where that is."""
    one = whole(out, 1)
    total, largest, place = whole(out, 0), whole(out, 0), 0
    for k in range(len(loss_above)):
        rate = get(loss_above, k) + get(loss_below, k) - get(discount, 0)
        if sign(rate) <= 0:
            return -1
        time = one / rate
        total = total + time
        if sign(time - largest) > 0:
            largest, place = time, k
    put(out, 0, total)
    put(out, 1, largest)
    return place


def laplace_transform(up: Column, down: Column, start: int, s: Column, out: Column) -> None:
    """E[exp(−sT)] for the time T to fall from `start` to 0. `s` and `out` are (real, imaginary)."""
    escape, escape_i = whole(up, 1), whole(up, 0)
    value, value_i = whole(up, 1), whole(up, 0)
    for k in range(len(up) - 1, -1, -1):
        lost, lost_i = get(up, k) * escape + get(s, 0), get(up, k) * escape_i + get(s, 1)
        pivot = get(down, k) + lost
        inverse = whole(up, 1) / (pivot * pivot + lost_i * lost_i)
        weight = get(down, k) * inverse
        escape, escape_i = (lost * pivot + lost_i * lost_i) * inverse, lost_i * weight
        if k < start:
            fall = pivot * weight
            value, value_i = value * fall + value_i * escape_i, value_i * fall - value * escape_i
    put(out, 0, value)
    put(out, 1, value_i)
