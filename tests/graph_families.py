"""Random graphs of known kinds, and a theory's error against simulation on them."""

import warnings
from itertools import combinations

import networkx as nx
import numpy as np

import symepi as se
from symepi.models.theories.degrees import read_degrees
from symepi.networks import Network, as_network


def _paired(degrees, rng):
    ends = rng.permutation(np.repeat(np.arange(len(degrees)), degrees))
    return ends[: len(ends) // 2 * 2].reshape(-1, 2)


def _cliques(members, size):
    groups = members[: len(members) // size * size].reshape(-1, size)
    return np.vstack([groups[:, pair] for pair in combinations(range(size), 2)])


def configuration(degrees, seed=1):
    return Network.from_edges(len(degrees), _paired(degrees, np.random.default_rng(seed)))


def power_law(size, exponent, least, most):
    degrees = np.arange(least, most + 1)
    chances = degrees**-exponent
    return configuration(np.random.default_rng(1).choice(degrees, size, p=chances / chances.sum()))


def triangles(size, corners, singles):
    """Each node is a corner of some random triangles, and has some single links."""
    rng = np.random.default_rng(1)
    closed = _cliques(rng.permutation(np.repeat(np.arange(size), corners)), 3)
    return Network.from_edges(size, np.vstack([closed, _paired(np.full(size, singles), rng)]))


def households(size, members, outside):
    """Cliques, and a Poisson number of random links with the mean `outside`."""
    between = np.random.default_rng(1).integers(size, size=(round(size * outside / 2), 2))
    return Network.from_edges(size, np.vstack([_cliques(np.arange(size), members), between]))


def assorted(graph, share):
    """With a share of the links drawn again between ends of like degree."""
    rng, edges = np.random.default_rng(1), graph.edges.copy()
    drawn = rng.random(len(edges)) < share
    ends = rng.permutation(edges[drawn].ravel())
    edges[drawn] = ends[np.argsort(graph.degrees[ends], kind="stable")].reshape(-1, 2)
    return Network.from_edges(graph.size, edges)


def ring(size, degree, rewired):
    return as_network(nx.watts_strogatz_graph(size, degree, rewired, seed=1))


def errors(model, graph, theories, runs=8):
    """Each theory's largest error in the susceptible share up to t = 20, at 1.5 and 3 times the threshold."""
    worst, degrees = dict.fromkeys(theories, 0.0), read_degrees(graph)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SymepiWarning)
        onset = se.threshold(model.bind(lam=1, delta=1), degrees=degrees)
        for factor in (1.5, 3):
            bound, first = model.bind(lam=factor * onset, delta=1), round(0.05 * graph.size)
            played = se.simulate(bound, 20, runs=runs, infected=first, network=graph, seed=1, progress=False)
            simulated = played.counts["S"].mean(axis=0) / graph.size
            for theory in theories:
                path = se.integrate(bound, first / graph.size, played.times, theory, degrees)
                worst[theory] = max(worst[theory], np.abs(path["S"] - simulated).max())
    return worst
