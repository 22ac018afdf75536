# The bindings of nested/: box trees, block rows and H² matrices.
# A block of vectors is a C-ordered array with a row for each variable.
from iterative_native cimport *


cdef object indices_of(const vector[Index]& items):
    result = np.empty(items.size(), np.intp)
    cdef Index[::1] view = result
    if items.size():
        memcpy(&view[0], items.data(), sizeof(Index) * items.size())
    return result


cdef object floats_of(const vector[double]& items):
    result = np.empty(items.size())
    cdef double[::1] view = result
    if items.size():
        memcpy(&view[0], items.data(), sizeof(double) * items.size())
    return result


cdef require_within(ids, Index limit):
    if len(ids) and not 0 <= np.min(ids) <= np.max(ids) < limit:
        raise ValueError("an index is out of range")


cdef CSets sets_of(sets, Index limit) except *:
    """`sets` must outlive the result."""
    cdef const Index[::1] starts = sets.starts, members = sets.members
    if starts[0] != 0 or starts[starts.shape[0] - 1] != members.shape[0] or np.any(np.diff(sets.starts) < 0):
        raise ValueError("the starts do not fit the members")
    require_within(sets.members, limit)
    cdef CSets result
    result.starts, result.members, result.count = &starts[0], &members[0], starts.shape[0] - 1
    return result


cdef IndexView rows_of(const Index[:, ::1] table, Index width) except *:
    if table.shape[1] != width:
        raise ValueError(f"expected {width} columns, found {table.shape[1]}")
    cdef IndexView view
    view.data, view.rows, view.cols, view.ld = &table[0, 0], width, table.shape[0], width
    return view


cdef View vectors(double[:, ::1] x, Index least, Index width=-1) except *:
    if x.shape[0] < least or (width >= 0 and x.shape[1] != width):
        raise ValueError(f"a block of shape ({x.shape[0]}, {x.shape[1]}) does not fit")
    cdef View view
    view.data, view.rows, view.cols, view.ld = &x[0, 0], x.shape[1], x.shape[0], x.shape[1]
    return view


cdef ConstView const_vectors(const double[:, ::1] x, Index least) except *:
    if x.shape[0] < least:
        raise ValueError(f"expected at least {least} rows, found {x.shape[0]}")
    cdef ConstView view
    view.data, view.rows, view.cols, view.ld = &x[0, 0], x.shape[1], x.shape[0], x.shape[1]
    return view


def longest_axis(const double[::1] low, const double[::1] high):
    return c_longest_axis(&low[0], &high[0], min(low.shape[0], high.shape[0]))


def cut_reach(Index count):
    return c_cut_reach(count)


def cut_among(const double[::1] keys):
    return c_cut_among(&keys[0], (keys.shape[0] - 1) // 2)


def sort_into_tree(points, int depth, int stable, int threads):
    cdef ConstView view = reading(points)
    if view.cols > kMaxDimension or not 0 <= depth < 32:
        raise ValueError("these points cannot make a tree of this depth")
    order, bounds = np.empty(view.rows, np.intp), np.empty((1 << depth) + 1, np.intp)
    cdef Index[::1] rows = order, ends = bounds
    with nogil:
        c_sort_into_tree(view, depth, stable, &rows[0], &ends[0], threads)
    return order, bounds


def arrange_in_runs(points, Index[::1] ids, Index parts):
    cdef ConstView view = reading(points)
    require_within(ids, view.rows)
    with nogil:
        c_arrange_in_runs(view, &ids[0], ids.shape[0], parts)


cdef class BlockRows:
    cdef unique_ptr[CBlockRows] held

    def __init__(self, Index count):
        self.held.reset(new CBlockRows(count))

    def place(self, columns):
        deref(self.held).place(sets_of(columns, 1 << 31))

    @property
    def rows(self):
        return deref(self.held).rows()

    @property
    def bytes(self):
        return deref(self.held).bytes()

    def multiply(self, x, y, int threads):
        cdef ConstView source = const_vectors(x, deref(self.held).columns())
        cdef View target = vectors(y, deref(self.held).rows(), source.rows)
        with nogil:
            deref(self.held).multiply(source, target, threads)

    def add_transposed(self, y, x, int threads):
        cdef ConstView source = const_vectors(y, deref(self.held).rows())
        cdef View target = vectors(x, deref(self.held).columns(), source.rows)
        with nogil:
            deref(self.held).add_transposed(source, target, threads)


cdef class BoxTree:
    cdef unique_ptr[CBoxTree] held
    cdef readonly object points
    cdef readonly int depth, shard_depth
    cdef Index size

    def __init__(self, points, const Index[::1] counts, const Index[::1] held, corners, const Index[:, ::1] leaves):
        cdef ConstView view = reading(points)
        self.points, self.size, self.shard_depth = points, view.rows, counts.shape[0].bit_length() - 1
        self.depth = self.shard_depth + leaves.shape[1].bit_length() - 1
        whole = np.extract(np.equal(counts, held), counts)
        if (
            view.cols > kMaxDimension or counts.shape[0] * leaves.shape[1] != (<Index>1) << self.depth
            or np.sum(held) != view.rows or np.any(np.less(held, 0)) or np.any(np.less(leaves, 0))
            or not np.array_equal(np.sum(leaves, axis=1), whole) or corners.shape[1] != 2 * view.cols
        ):
            raise ValueError("these points, shards and leaves cannot make a tree")
        cdef Shards shards
        shards.depth, shards.counts, shards.held = self.shard_depth, &counts[0], &held[0]
        shards.corners = reading(corners, counts.shape[0])
        with nogil:
            self.held.reset(new CBoxTree(view, self.depth, shards, &leaves[0, 0]))

    cdef require(self, Index node):
        if node < 1 or node >> self.depth > 1 or not deref(self.held).has(node):
            raise ValueError("the tree has no such node")

    cdef require_run(self, Index first, Index last):
        cdef Index node
        for node in range(first, last):
            self.require(node)

    cdef check(self, Kernel kernel, Index first, Index count):
        self.require_run(first, first + count)
        if not kernel.rows == kernel.cols >= self.size:
            raise ValueError("the kernel is not this tree's")

    def nodes(self, int depth):
        require_within([depth], self.depth + 1)
        cdef Index place
        cdef Index[::1] found = np.empty(deref(self.held).nodes_at(depth), np.intp)
        for place in range(found.shape[0]):
            found[place] = deref(self.held).node_at(depth, place)
        return np.asarray(found)

    def spans(self, const Index[::1] nodes):
        cdef Index j
        cdef Index[:, ::1] found = np.empty((2, nodes.shape[0]), np.intp)
        for j in range(nodes.shape[0]):
            self.require(nodes[j])
            found[0, j], found[1, j] = deref(self.held).first(nodes[j]), deref(self.held).count(nodes[j])
        return tuple(np.asarray(found))

    def stray(self, Index node):
        self.require(node)
        return deref(self.held).stray(node)

    def nearest_shards(self, points):
        cdef ConstView view = reading(points), point = view
        cdef Index i
        cdef Index[::1] found = np.empty(view.rows, np.intp)
        if view.cols != self.points.shape[1]:
            raise ValueError("the points have other coordinates than the tree")
        point.rows = 1
        with nogil:
            for i in range(view.rows):
                point.data = view.data + i
                found[i] = deref(self.held).nearest_nodes(Box.around(point), self.shard_depth, 1, False)[0]
        return np.asarray(found)

    def typical_pivots(self, Kernel kernel, Index first, Index last, int threads):
        self.check(kernel, first, last - first)
        result = np.empty(last - first)
        cdef double[::1] view = result
        with nogil:
            c_typical_pivots(kernel.kernel, deref(self.held), first, last - first, &view[0], threads)
        return result

    def choose_skeletons(self, Kernel kernel, list served, Index first, candidates,
                         const double[::1] precisions, compression, Index samples, int threads):
        cdef CSets sets = sets_of(candidates, kernel.rows)
        self.check(kernel, first, sets.count)
        cdef vector[const CKernel*] kernels
        cdef Kernel one
        for one in served or [kernel]:
            if (one.rows, one.cols) != (kernel.rows, kernel.cols):
                raise ValueError("the kernels are of different points")
            kernels.push_back(&one.kernel)
        if precisions.shape[0] != len(candidates.members):
            raise ValueError("each candidate needs a precision")
        cdef Compression how
        how.accuracy, how.eta, how.seed, how.samples = compression.accuracy, compression.eta, compression.seed, samples
        cdef BlockRows transfer = BlockRows(sets.count)
        cdef Skeletons found
        with nogil:
            found = c_choose_skeletons(kernel.kernel, kernels, deref(self.held), first, sets, &precisions[0], how,
                                       deref(transfer.held), threads)
        return indices_of(found.starts), indices_of(found.points), floats_of(found.precisions), transfer

    def couplings(self, vector[int] depths, double eta, Index begin, Index end):
        require_within(depths, self.depth + 1)
        cdef vector[Index] found
        with nogil:
            found = list_couplings(deref(self.held), depths, eta, begin, end)
        return indices_of(found).reshape(-1, 2)

    def levels(self, Index first, Index last, double spacing, int threads):
        cdef Index node, count = 0
        for node in range(first, last):
            if node >> self.shard_depth != 1 or not deref(self.held).is_whole(node):
                raise ValueError("these nodes are not whole shards")
            count += deref(self.held).count(node)
        result = np.empty(count, np.uint8)
        cdef uint8_t[::1] view = result
        with nogil:
            c_assign_levels(deref(self.held), first, last, spacing, &view[0], threads)
        return result

    def cut_into_blocks(self, Index[::1] order, Index most, int depth, int threads):
        require_within(order, self.size)
        cdef vector[Index] ends
        with nogil:
            ends = c_cut_into_blocks(deref(self.held), &order[0], order.shape[0], most, depth, threads)
        return indices_of(ends)


def add_couplings(Kernel kernel, blocks, x, y, int threads):
    cdef IndexView table = rows_of(blocks, 4)
    require_within(blocks, kernel.rows + 1)
    require_within(blocks[:, ::2] + blocks[:, 1::2], min(kernel.rows, kernel.cols) + 1)
    cdef ConstView source = const_vectors(x, kernel.rows)
    cdef View target = vectors(y, kernel.rows, source.rows)
    with nogil:
        c_add_couplings(kernel.kernel, table, source, target, threads)
