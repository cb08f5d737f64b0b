"""Where a theory's assumptions fail on a graph, and what does better.

Each limit is about where the error in the susceptible share passes 0.05, in the simulations of
tests/validation/test_degree_theories.py.
"""

import math
from collections.abc import Iterator

import numpy as np

from symepi.models.model import BoundModel, Theory
from symepi.models.theories.degrees import Degrees
from symepi.models.theories.shape import Shape
from symepi.symbolic.rules import LinkRule

_FEWEST_NODES = 500
_SPREAD = 0.08
_TRANSITIVITY = 0.1
_DETOUR = 1.2
_CORRELATION, _COVARIANCE = 0.2, 0.04
_FEWEST_ONWARD = 2.5


def _beyond_every_theory(shape: Shape, size: int) -> Iterator[str]:
    covariance, variance = shape.degree_mixing
    if size < _FEWEST_NODES:
        yield f"The graph has only {size} nodes, and below {_FEWEST_NODES} chance matters more than the equations allow"
    elif shape.reach < min(_FEWEST_NODES, shape.shuffled.reach / 2):
        yield f"The graph falls apart into pieces of about {shape.reach:.0f} nodes, too few for the equations"
    elif (detour := shape.distance / shape.shuffled.distance) > _DETOUR:
        yield (
            f"The graph is like a ring or a lattice, with distances {detour:.2g} times those of a random graph of "
            "the same degrees, and no local closure sees that"
        )
    if abs(covariance) > max(_COVARIANCE, _CORRELATION * variance):
        yield f"Neighbours' degrees are correlated (assortativity {covariance / variance:.2f}), which no theory sees"


def misfits(theory: Theory, bound: BoundModel, degrees: Degrees) -> Iterator[str]:
    """A sentence for each assumption that fails. Only the first two can be told from a bare degree sequence."""
    sequence, shape = degrees.sequence, degrees.shape
    mean, onward = sequence.mean(), np.square(sequence).sum() / sequence.sum() - 1
    if not math.isclose(bound.values.get("k", mean), mean, rel_tol=0.05):
        yield f"k={bound.k:g}, but the network has mean degree {mean:.4g}: leave k out."
    grave = [] if shape is None else list(_beyond_every_theory(shape, sequence.size))
    clustered = shape is not None and shape.transitivity - shape.chance_transitivity > _TRANSITIVITY
    static = not any(isinstance(rule, LinkRule) for rule in theory.rules)
    best = f'use theory="{"clustered" if clustered else "heterogeneous"}"'
    remedy = "simulate" if grave or degrees.weighted or (clustered and not static) else best

    assumed = theory.onward_links(mean)
    if "degrees" not in theory.sees and abs(onward - assumed) > _SPREAD * assumed:
        yield (
            f"The spread of degrees gives a neighbour {onward:.3g} other links, where the {theory.name} theory "
            f"assumes {assumed:.3g}: {remedy}."
        )
    if shape is None:
        return
    if clustered and "triangles" not in theory.sees:
        yield (
            f"The graph is clustered (transitivity {shape.transitivity:.2f}), and the {theory.name} theory sees no "
            f"triangles: {remedy}."
        )
    yield from (f"{reason}: simulate." for reason in grave)
    if theory.model.disease.can_reinfect and onward < _FEWEST_ONWARD:
        yield (
            f"A neighbour has only {onward:.2g} other links, so reinfection goes back and forth more than a closure "
            "at triples allows: simulate."
        )
    if degrees.weighted:
        yield "The graph's links have weights, and the equations count each link as 1: simulate, with weight=."
