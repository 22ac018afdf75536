"""A sample of the terms of a Vecchia likelihood, which no rank needs all the points for.

The points are in a random order (Guinness 2018). The first ones are far apart and tell of the length, and the
later ones tell of nu. So each doubling of the order gives a number of terms that grows as the square root of
its size, and each term is weighted by the number of points that it stands for.

For each doubling, a k-d tree cuts space into cells of some thousands of the points so far. A term's
neighbours are the nearest earlier points in its cell, so one rank finds those of a cell by itself. Any
earlier points make a valid term, and few terms lie near enough to a side to lose by this. Neither the order
nor the cells depend on the ranks.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.parallel.rows import Dispatch, Rows

NEIGHBOURS = 30  # more would gain little for a start, and the cost grows with their cube
FIRST_DOUBLING = 7  # the first 2^7 points count as one doubling
CELL = 8192  # points, at most and on average; in the plane a tenth of them have a neighbour beyond a side
DEEPEST = 12  # cells grow instead of the tree beyond this depth, since every rank builds the tree
SAMPLE = 32  # points for each leaf, whose medians cut the tree
CELL_COST = 60  # a cell's own k-d tree takes as long as the neighbours of so many terms
# Odd, with about half of their bits set. They are the fractions of the roots of 2, 3, 5 and 7.
MULTIPLIERS = (0x6A09E667F3BCC909, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1)


def sampled_terms(points: Floats, rows: Rows, terms: int, threads: int) -> tuple[Indices, Floats]:
    """Some of about so many `terms` and their weights, from this rank's `rows` of the points. Collective.

    A term lists the numbers of its point and of that point's neighbours, and then -1.
    """
    size, numbers = rows.total, np.arange(rows.own.start, rows.own.stop)
    positions, bounds = _positions(numbers, size), _doublings(size)
    weights = _weights(positions, bounds, terms)
    depths = np.clip(np.ceil(np.log2(bounds[1:] / CELL)), 0, DEEPEST).astype(int)
    leaves = _leaves(points, positions, rows, int(depths[-1]))
    # A point is in a cell of its own doubling, where it may have a term, and in one of each later doubling.
    firsts = np.r_[0, np.cumsum(2**depths)]
    members = [np.flatnonzero(positions < end) for end in bounds[1:]]
    cells = np.concatenate(
        [firsts[j] + (leaves[own] >> depths[-1] - depths[j]) for j, own in enumerate(members)]
    )
    has_term = np.concatenate(
        [(weights[own] > 0) & (positions[own] >= bounds[j]) for j, own in enumerate(members)]
    )
    counts = rows.sum(np.bincount(cells[has_term], minlength=firsts[-1]))
    is_needed = counts[cells] > 0
    sent, cells, has_term = np.concatenate(members)[is_needed], cells[is_needed], has_term[is_needed]

    costs = counts + CELL_COST * (counts > 0)
    dispatch = Dispatch(rows.team, ((np.cumsum(costs) - costs) * rows.team.size // costs.sum())[cells])
    keys, numbers = dispatch.send(np.column_stack([cells * size + positions[sent], numbers[sent]])).T
    table = dispatch.send(np.column_stack([weights[sent] * has_term, points[sent]]))
    order = np.argsort(keys)
    edges = np.r_[np.flatnonzero(np.diff(keys[order] // size, prepend=-1)), len(order)]
    sets = [np.empty((0, min(size, NEIGHBOURS + 1)), np.int64)]
    for begin, end in itertools.pairwise(edges):
        cell = order[begin:end]
        found = _earlier_neighbours(
            table[cell, 1:], np.flatnonzero(table[cell, 0]), sets[0].shape[1], threads
        )
        sets.append(np.where(found >= 0, numbers[cell][found], -1))
    weights = table[order, 0]
    return np.concatenate(sets), weights[weights > 0]


def _positions(numbers: Indices, size: int) -> Indices:
    """The place of each of these rows in a random order of `size` rows."""
    if size <= CELL:
        return np.argsort(np.random.default_rng(0).permutation(size))[numbers]
    # Each step permutes the integers of so many bits. One that lands beyond the rows goes round again
    # (cycle walking; Black and Rogaway 2002).
    bits = (size - 1).bit_length()
    mask, half = np.uint64(2**bits - 1), np.uint64(bits // 2)
    positions, beyond = numbers.astype(np.uint64), np.arange(len(numbers))
    while beyond.size:
        mixed = positions[beyond]
        for multiplier in map(np.uint64, MULTIPLIERS):
            mixed = (mixed + np.uint64(1)) * multiplier & mask
            mixed ^= mixed >> half
        positions[beyond] = mixed
        beyond = beyond[mixed >= size]
    return positions.astype(np.int64)


def _doublings(size: int) -> Indices:
    last = max(FIRST_DOUBLING, math.ceil(math.log2(size)))
    return np.minimum(np.r_[0, 2 ** np.arange(FIRST_DOUBLING, last + 1)], size)


def _weights(positions: Indices, bounds: Indices, terms: int) -> Floats:
    """The number of points that the term at each position stands for, or 0 if it is left out."""
    sizes = np.diff(bounds)
    counts = sizes.copy()
    # The small doublings are taken whole, and the others share the rest.
    for first in range(len(sizes)):
        shares = np.sqrt(sizes[first:]) * (terms - sizes[:first].sum()) / np.sqrt(sizes[first:]).sum()
        counts[first:] = np.clip(np.ceil(shares), 1, sizes[first:])
        if shares[0] < sizes[first]:
            break
        counts[first] = sizes[first]
    # The k-th term of a doubling lies k span // count after its beginning.
    doubling = np.searchsorted(bounds, positions, "right") - 1
    span, count = sizes[doubling], counts[doubling]
    return np.where(-(positions - bounds[doubling]) * count % span < count, span / count, 0.0)


def _leaves(points: Floats, positions: Indices, rows: Rows, depth: int) -> Indices:
    """Each point's leaf in a k-d tree of the first points of the order. Collective."""
    leaves = np.zeros(len(points), np.int64)
    if not depth:
        return leaves
    is_early = positions < SAMPLE << depth
    sample = rows.gathered(points[is_early])[np.argsort(rows.gathered(positions[is_early]))]
    for level in range(depth):
        nodes, boxes = np.arange(2**level), sample.reshape(2**level, -1, points.shape[1])
        axes = np.ptp(boxes, axis=1).argmax(axis=1)
        along = boxes[nodes, :, axes]
        order = np.argsort(along, axis=1, kind="stable")
        sample = boxes[nodes[:, None], order]
        # A cut lies above the least coordinate, or many points that share it would all go one way.
        cuts = np.maximum(
            along[nodes, order[:, order.shape[1] // 2]], np.nextafter(along.min(axis=1), np.inf)
        )
        leaves = 2 * leaves + (points[np.arange(len(points)), axes[leaves]] >= cuts[leaves])
    return leaves


def _earlier_neighbours(points: Floats, chosen: Indices, width: int, threads: int) -> Indices:
    """A row of this `width` for each chosen point: itself, then its nearest earlier ones, then -1."""
    sets = np.full((len(chosen), width), -1)
    sets[:, 0] = chosen
    # Beyond the first doubling, at least half of the points are earlier than a chosen one.
    asked = len(points) if len(points) <= 2**FIRST_DOUBLING else 2 * width + 2
    finder = KDTree(points, balanced_tree=False, compact_nodes=False)
    found = np.reshape(finder.query(points[chosen], asked, workers=threads)[1], (len(chosen), asked))
    is_earlier = found < chosen[:, None]
    first = np.argsort(~is_earlier, axis=1, kind="stable")[:, : width - 1]
    sets[:, 1 : 1 + first.shape[1]] = np.take_along_axis(np.where(is_earlier, found, -1), first, axis=1)
    return sets
