# The bindings of vecchia/: halos, moments, and the dense problems of blocks.

MOMENTS = kMoments


cdef object halos_of(const Halos& found):
    return indices_of(found.sizes), indices_of(found.starts), indices_of(found.members)


cdef MomentWidth moment_width(width) except *:
    cdef MomentWidth result
    result.whole, result.moments, result.levels = width.whole, width.moments, width.levels
    return result


cdef class Neighbourhood:
    cdef unique_ptr[CNeighbourhood] held
    cdef object operands

    def __init__(self, BoxTree tree, const Index[::1] positions, vector[Index] level_ends):
        if positions.shape[0] != tree.size:
            raise ValueError("each point needs a position")
        self.operands = (tree, positions)
        with nogil:
            self.held.reset(new CNeighbourhood(deref(tree.held), &positions[0], level_ends))

    def halos(self, points, bounds, bint are_own, width, int threads):
        cdef ConstView view = reading(points)
        cdef IndexView table = rows_of(bounds, 2)
        require_within(bounds, view.rows + 1)
        cdef HaloWidth how
        how.near, how.far, how.reach, how.core = width.near, width.far, width.reach, width.core
        cdef Halos found
        with nogil:
            found = deref(self.held).halos(view, table, are_own, how, threads)
        return halos_of(found)


cdef class MomentBasis:
    cdef unique_ptr[CMomentBasis] held
    cdef BoxTree tree
    cdef Index size, kernel_rows

    def __init__(self, BoxTree tree, vector[int] depths, double eta):
        require_within(depths, tree.depth + 1)
        self.held.reset(new CMomentBasis(deref(tree.held), depths, eta))
        self.tree, self.size = tree, deref(self.held).variables()

    def set_skeletons(self, int depth, skeletons):
        cdef CSets sets = sets_of(skeletons, 1 << 31)
        if sets.count != len(self.tree.nodes(depth)):
            raise ValueError("each cluster needs a skeleton")
        self.kernel_rows = max(self.kernel_rows, np.max(skeletons.members, initial=-1) + 1)
        deref(self.held).set_skeletons(depth, sets)

    def choose(self, Variables variables, Index first, Index last, BlockRows transfer, int threads):
        if variables.basis is not self:
            raise ValueError("the variables are of another basis")
        self.tree.require_run(first, last)
        with nogil:
            choose_moments(deref(self.held), deref(variables.moments()), first, last, deref(transfer.held), threads)

    def adopt(self, MomentBasis other, Index first, Index last, BlockRows transfer, int threads):
        if other.tree is not self.tree or other.size != self.size:
            raise ValueError("the other basis has other clusters")
        self.tree.require_run(first, last)
        with nogil:
            adopt_moments(deref(self.held), deref(other.held), first, last, deref(transfer.held), threads)

    def transforms(self, Index first, Index last):
        cdef BlockRows rows = BlockRows(last - first)
        deref(self.held).transforms(first, last, deref(rows.held))
        return rows

    def sets(self, Index first, Index last, width, int threads):
        cdef MomentWidth how = moment_width(width)
        cdef Halos found
        with nogil:
            found = deref(self.held).sets(first, last, how, threads)
        return halos_of(found)

    def target_halos(self, points, bounds, width, int threads):
        cdef ConstView view = reading(points)
        cdef IndexView table = rows_of(bounds, 2)
        require_within(bounds, view.rows + 1)
        cdef MomentWidth how = moment_width(width)
        cdef Halos found
        with nogil:
            found = deref(self.held).target_halos(view, table, how, threads)
        return halos_of(found)

    def pack(self, vector[Index] nodes):
        return floats_of(deref(self.held).pack(nodes))

    def unpack(self, vector[Index] nodes, const double[::1] numbers):
        deref(self.held).unpack(nodes, &numbers[0])


cdef class Variables:
    cdef unique_ptr[CVariables] held
    cdef Kernel kernel
    cdef MomentBasis basis
    cdef Index size

    def __init__(self, Kernel kernel, MomentBasis basis=None):
        self.kernel, self.basis = kernel, basis
        if basis is None:
            self.size = min(kernel.rows, kernel.cols)
            self.held.reset(new CVariables(kernel.kernel))
        else:
            basis.tree.check(kernel, 1, 0)
            if kernel.rows < basis.kernel_rows:
                raise ValueError("the kernel lacks some points of the skeletons")
            self.size = basis.size
            self.held.reset(new CMomentCovariance(kernel.kernel, deref(basis.held)))

    @property
    def kernel_rows(self):
        return self.kernel.rows

    cdef CMomentCovariance* moments(self) noexcept nogil:
        return <CMomentCovariance*>self.held.get()

    def near_blocks(self, Index first, Index last, int threads):
        cdef vector[double] numbers
        if self.basis is not None:
            self.basis.tree.require_run(first, last)
            with nogil:
                numbers = self.moments().near_blocks(first, last, threads)
        return floats_of(numbers)

    def learn(self, const double[::1] numbers):
        if self.basis is not None:
            self.moments().learn(&numbers[0], numbers.shape[0])

    def condition(self, members, const Index[::1] sizes, double allowed, int threads):
        cdef CSets sets = sets_of(members, self.size)
        if sizes.shape[0] != sets.count or np.any(np.diff(members.starts) < sizes):
            raise ValueError("a set is smaller than its block")
        cdef BlockRows rows = BlockRows(sets.count)
        result = np.empty((sets.count, 3))
        cdef View view = vectors(result, 0)
        with nogil:
            condition_blocks(deref(self.held), sets, &sizes[0], allowed, deref(rows.held), view, threads)
        return rows, result.sum(axis=0)

    def trace(self, members, BlockRows rows, int threads):
        cdef CSets sets = sets_of(members, self.size)
        result = np.empty(sets.count)
        cdef double[::1] view = result
        with nogil:
            block_traces(deref(self.held), sets, deref(rows.held), &view[0], threads)
        return result.sum()

    def krige(self, halos, sizes, targets, x, int threads):
        return self.from_halos(halos, sizes, targets, x, False, threads)

    def invert(self, halos, sizes, targets, x, int threads):
        require_within(targets, len(x))
        return self.from_halos(halos, sizes, targets, x, True, threads)

    cdef from_halos(self, halos, const Index[::1] sizes, const Index[::1] targets, x, bint inverted, int threads):
        cdef CSets sets = sets_of(halos, min(self.size, len(x)))
        require_within(targets, self.kernel.rows)
        if sizes.shape[0] != sets.count or np.sum(sizes) != targets.shape[0]:
            raise ValueError("the blocks do not fit the targets")
        cdef ConstView source = const_vectors(x, 0)
        kriged, variances = np.empty((targets.shape[0], source.rows)), np.empty(targets.shape[0])
        cdef View view = vectors(kriged, 0)
        cdef double[::1] out = variances
        with nogil:
            if inverted:
                invert_blocks(deref(self.held), sets, &sizes[0], &targets[0], source, view, &out[0], threads)
            else:
                krige_blocks(deref(self.held), sets, &sizes[0], &targets[0], source, view, &out[0], threads)
        return kriged, variances
