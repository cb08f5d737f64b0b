"""The loops of banded elimination, for both kinds of column. Results go into arguments."""

from numpy import ndarray as Column

from symepi.markov.numbers.columns import get, put, sign, whole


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
