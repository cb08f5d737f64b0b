"""Reading a network from a file, whatever its format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from symepi.errors import SymepiError
from symepi.networks.contacts import Contacts
from symepi.networks.graphs import weight_name
from symepi.networks.headers import given_roles
from symepi.networks.lists import read_list
from symepi.networks.markup import read_gml, read_graphml
from symepi.networks.network import Network
from symepi.networks.rows import split_rows
from symepi.networks.text import TOO_LARGE, read_text, typed_labels

_XML = re.compile(r"\s*<(\?xml|!|\w*:?graphml|gexf|html)")
_GML = re.compile(r"(^|\s)graph\s*\[", re.IGNORECASE)
_OTHER_FORMATS = re.compile(
    r"\s*(\*vertices|\*network|%%matrixmarket|(strict )?(di)?graph\b.*\{|[{\[]\s*[\"{\[])", re.I
)


def read_network(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    separator: str | None = None,
    skip: int | None = None,
    encoding: str | None = None,
    weight: str | bool | None = None,
) -> Network:
    """Read an edge list, a contact list, GraphML or GML, gzipped or not. The content decides the format.

    Each link counts once, without direction, weight or time; `.report` says what was dropped or merged.
    Labels are ints if all are whole numbers, else text. The options are for what a file leaves open:

    columns    what each column of a list holds: a and b (the ends), time, weight, or - to ignore it.
               Needed past two columns, unless a header names them
    separator  the character between a list's cells; " " is any run of blanks
    skip       the number of lines above a list's first link
    encoding   for a file that is neither Unicode nor Western European
    weight     True keeps the column of weights as `.weights`

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "contacts.txt")
    ...     _ = path.write_text("20 7 8\\n40 7 8\\n40 8 9\\n")
    ...     network = read_network(path, columns="time a b")
    >>> network.labels, network.edges.tolist(), network.report.duplicates
    ((7, 8, 9), [[0, 1], [1, 2]], 1)
    """
    if not isinstance(path, str | os.PathLike):
        raise SymepiError(f"path={path!r:.60} is not a file's name: pass text or a pathlib.Path")
    if skip is not None and (type(skip) is not int or skip < 0):
        raise SymepiError(f"skip={skip!r} is not a number of lines: give a whole number, 0 or more")
    try:
        text, notes = read_text(Path(path).expanduser(), encoding)
        if _OTHER_FORMATS.match(text):
            raise SymepiError("it is Pajek, Matrix Market, DOT or JSON: load it with networkx or scipy")
        markup = read_graphml if _XML.match(text) else read_gml if _GML.search(text[:10_000]) else None
        if markup is None:
            return read_list(text, notes, columns, separator, skip, weight_name(weight))
        if (columns, separator, skip) != (None, None, None):
            raise SymepiError("it is not a list: leave out columns=, separator= and skip=")
        if weight:
            raise SymepiError("its weights are not read: load it with networkx, and pass the graph")
        return markup(text, notes)
    except SymepiError as error:
        problem = str(error)
    except MemoryError:
        problem = f"reading it took all the memory that this process can get: {TOO_LARGE}"
    # Raised out here, the error does not keep the half-read file in memory.
    raise SymepiError(f"{os.fspath(path)!r:.200}: {problem}")


def read_contacts(path: str | os.PathLike[str], *, columns: str | Sequence[str], step: float) -> Contacts:
    """Read who met whom and when. A row at time t covers the `step` seconds that end at t."""
    roles, rows = given_roles(columns), split_rows(read_text(Path(path), None)[0], None, 0)[0]
    a, b, time = map(roles.index, ("a", "b", "time"))
    labels = typed_labels(row.cells[end] for row in rows for end in (a, b))
    pairs = [(labels[row.cells[a]], labels[row.cells[b]]) for row in rows]
    met = Network.from_pairs(pairs)
    ends = [float(row.cells[time]) for row in rows]
    numbers = [(met.node(a), met.node(b)) for a, b in pairs]
    return Contacts.from_intervals(met.labels, numbers, [end - step for end in ends], ends, step)
