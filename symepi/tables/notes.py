"""What a reader has to say about a file that it did read."""


class Doubt(str):
    """A note on a file that may have been misread. Unlike the others, it is also a warning."""

    __slots__ = ()
