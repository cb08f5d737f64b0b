"""Every loop over states, written once for both kinds of number in `arithmetic`. Results go into arguments.

In a birth–death chain, entry k of `up` and `down` holds the rates out of state k + 1. Stepping off either end
of the columns absorbs. Reversing the columns and swapping them gives the mirror image of a recurrence.
"""

from numpy import ndarray as Column

from symepi.markov.arithmetic import get, put, sign, whole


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


def scale(column: Column, factor: Column) -> None:
    for k in range(len(column)):
        put(column, k, get(column, k) * get(factor, 0))


def add_into(values: Column, bins: Column, totals: Column) -> None:
    """Add each value to the total that `bins` names for it."""
    for k in range(len(values)):
        put(totals, bins[k], get(totals, bins[k]) + get(values, k))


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


def sweep_outbreak(odds: Column, N: int, r: int, mass: Column, time: Column) -> None:
    """Carry an SIR outbreak from r recovered to r + 1.

    mass_n is the chance of arriving with n people ever infected; mass_r is final. With x = (s − 1, i − 1, r),
    infection and recovery are in the ratio s·Q(x) : L(x). `odds` holds Q's six coefficients and L's three.
    `time` gains the chance of each recovery divided by i.
    """
    z, carried, spent = whole(mass, r), whole(mass, 0), whole(mass, 0)
    for n in range(r + 1, N + 1):
        here = get(mass, n) + carried
        if n < N:
            x, y = whole(mass, N - n - 1), whole(mass, n - r - 1)
            form = x * (get(odds, 0) * x + get(odds, 1) * y + get(odds, 2) * z)
            form = form + y * (get(odds, 3) * y + get(odds, 4) * z) + get(odds, 5) * z * z
            up, down = whole(mass, N - n) * form, get(odds, 6) * x + get(odds, 7) * y + get(odds, 8) * z
            share = here / (up + down)
            carried, here = share * up, share * down
        put(mass, n, here)
        spent = spent + here / whole(mass, n - r)
    put(time, 0, get(time, 0) + spent)


def eliminate_band(band: Column, width: int, leak: Column, first: int, last: int) -> bool:
    """Remove states first..last − 1 in turn (Grassmann, Taksar and Heyman), adding their flows to the rest.

    The rate from a to b is band[2·width·a + width + b]. Pivots, sums of rates out, go on its diagonal.
    """
    for k in range(first, last):
        row, end = 2 * width * k + width, min(k + width + 1, len(leak))
        pivot = get(leak, k)
        for b in range(k + 1, end):
            pivot = pivot + get(band, row + b)
        if sign(pivot) <= 0:
            return False
        put(band, row + k, pivot)
        for a in range(k + 1, end):
            other = 2 * width * a + width
            if sign(get(band, other + k)):
                share = get(band, other + k) / pivot
                put(leak, a, get(leak, a) + share * get(leak, k))
                for b in range(k + 1, end):
                    put(band, other + b, get(band, other + b) + share * get(band, row + b))
    return True


def occupy(
    band: Column, width: int, blocks: Column, source: Column, target: Column, rate: Column, mass: Column
) -> None:
    """Replace a starting mass by the mean time in each state; past the last, by the mass absorbed.

    `blocks` holds the bounds of the communicating classes, upstream first. The moves that leave a class are
    listed by `source`, in order, with their `target` and `rate`.
    """
    move = 0
    for block in range(len(blocks) - 1):
        first, last = blocks[block], blocks[block + 1]
        for k in range(first, last):
            row = 2 * width * k + width
            time = get(mass, k) / get(band, row + k)
            put(mass, k, time)
            for b in range(k + 1, min(k + width + 1, last)):
                put(mass, b, get(mass, b) + time * get(band, row + b))
        for k in range(last - 2, first - 1, -1):
            returning = whole(mass, 0)
            for a in range(k + 1, min(k + width + 1, last)):
                returning = returning + get(mass, a) * get(band, 2 * width * a + width + k)
            put(mass, k, get(mass, k) + returning / get(band, 2 * width * k + width + k))
        while move < len(source) and source[move] < last:
            put(mass, target[move], get(mass, target[move]) + get(mass, source[move]) * get(rate, move))
            move += 1


def ratio_range(above: Column, below: Column, out: Column) -> None:
    """The least (out_0) and the greatest (out_1) of above_k/below_k."""
    least = greatest = get(above, 0) / get(below, 0)
    for k in range(1, len(above)):
        ratio = get(above, k) / get(below, k)
        if sign(ratio - least) < 0:
            least = ratio
        if sign(ratio - greatest) > 0:
            greatest = ratio
    put(out, 0, least)
    put(out, 1, greatest)
