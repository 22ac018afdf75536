# The C++ that nested.pxi and vecchia.pxi wrap.
from libc.stdint cimport uint8_t, uint64_t
from libcpp cimport bool
from libcpp.vector cimport vector

from native cimport CKernel, ConstView, Index, IndexView, View

cdef extern from "nested/tree_order.hpp" namespace "hmle" nogil:
    int c_longest_axis "hmle::longest_axis"(const double*, const double*, int)
    Index c_cut_reach "hmle::cut_reach"(Index)
    Index c_cut_among "hmle::cut_among"(const double*, Index)
    void c_sort_into_tree "hmle::sort_into_tree"(ConstView, int, int, Index*, Index*, int) except +
    void c_arrange_in_runs "hmle::arrange_in_runs"(ConstView, Index*, Index, Index) except +

cdef extern from "nested/box_tree.hpp" namespace "hmle" nogil:
    cdef cppclass Box:
        @staticmethod
        Box around(ConstView)
    cdef cppclass Shards:
        int depth
        const Index* counts
        const Index* held
        ConstView corners
    cdef cppclass CBoxTree "hmle::BoxTree":
        CBoxTree(ConstView, int, const Shards&, const Index*) except +
        bool has(Index)
        bool is_whole(Index)
        Index first(Index)
        Index count(Index)
        Index stray(Index)
        Index nodes_at(int)
        Index node_at(int, Index)
        vector[Index] nearest_nodes(const Box&, int, Index, bool) except +

cdef extern from "nested/block_rows.hpp" namespace "hmle" nogil:
    cdef cppclass CSets "hmle::Sets":
        const Index* starts
        const Index* members
        Index count
    cdef cppclass CBlockRows "hmle::BlockRows":
        CBlockRows(Index) except +
        void place(CSets) except +
        Index rows()
        Index columns()
        size_t bytes()
        void multiply(ConstView, View, int) except +
        void add_transposed(ConstView, View, int) except +

cdef extern from "nested/skeletons.hpp" namespace "hmle" nogil:
    cdef cppclass Compression:
        double accuracy, eta
        Index samples
        uint64_t seed
    cdef cppclass Skeletons:
        vector[Index] starts, points
        vector[double] precisions
    Skeletons c_choose_skeletons "hmle::choose_skeletons"(const CKernel&, const vector[const CKernel*]&,
                                                          const CBoxTree&, Index, CSets, const double*,
                                                          Compression, CBlockRows&, int) except +
    void c_typical_pivots "hmle::typical_pivots"(const CKernel&, const CBoxTree&, Index, Index, double*,
                                                 int) except +

cdef extern from "nested/interactions.hpp" namespace "hmle" nogil:
    vector[Index] list_couplings(const CBoxTree&, const vector[int]&, double, Index, Index) except +

cdef extern from "nested/coupling.hpp" namespace "hmle" nogil:
    void c_add_couplings "hmle::add_couplings"(const CKernel&, IndexView, ConstView, View, int) except +

cdef extern from "vecchia/levels.hpp" namespace "hmle" nogil:
    void c_assign_levels "hmle::assign_levels"(const CBoxTree&, Index, Index, double, uint8_t*, int) except +
    vector[Index] c_cut_into_blocks "hmle::cut_into_blocks"(const CBoxTree&, Index*, Index, Index, int,
                                                            int) except +

cdef extern from "vecchia/halos.hpp" namespace "hmle" nogil:
    cdef cppclass Halos:
        vector[Index] sizes, starts, members
    cdef cppclass HaloWidth:
        Index near, far
        double reach, core
    cdef cppclass CNeighbourhood "hmle::Neighbourhood":
        CNeighbourhood(const CBoxTree&, const Index*, vector[Index]) except +
        Halos halos(ConstView, IndexView, bool, HaloWidth, int) except +

cdef extern from "vecchia/conditioning.hpp" namespace "hmle" nogil:
    cdef cppclass CVariables "hmle::Variables":
        CVariables(const CKernel&)
    void condition_blocks(const CVariables&, CSets, const Index*, double, CBlockRows&, View, int) except +
    void block_traces(const CVariables&, CSets, const CBlockRows&, double*, int) except +
    void krige_blocks(const CVariables&, CSets, const Index*, const Index*, ConstView, View, double*,
                      int) except +
    void invert_blocks(const CVariables&, CSets, const Index*, const Index*, ConstView, View, double*,
                       int) except +

cdef extern from "vecchia/moment_covariance.hpp" namespace "hmle" nogil:
    Index kMoments
    cdef cppclass MomentWidth:
        Index whole, moments
        int levels
    cdef cppclass CMomentBasis "hmle::MomentBasis":
        CMomentBasis(const CBoxTree&, vector[int], double) except +
        Halos sets(Index, Index, MomentWidth, int) except +
        Halos target_halos(ConstView, IndexView, MomentWidth, int) except +
        void transforms(Index, Index, CBlockRows&) except +
        Index variables()
        void set_skeletons(int, CSets) except +
        vector[double] pack(const vector[Index]&) except +
        void unpack(const vector[Index]&, const double*) except +
    cdef cppclass CMomentCovariance "hmle::MomentCovariance"(CVariables):
        CMomentCovariance(const CKernel&, const CMomentBasis&)
        vector[double] near_blocks(Index, Index, int) except +
        void learn(const double*, Index) except +
    void adopt_moments(CMomentBasis&, const CMomentBasis&, Index, Index, const CBlockRows&, int) except +
    void choose_moments(CMomentBasis&, const CMomentCovariance&, Index, Index, const CBlockRows&, int) except +
