// The greedy choice of a query window's neighbours, from the bounds on its cells.
//
// A job is a line. The warp looks at the cell with the highest bound, a lane for each column, and
// the bound comes down to what is there. Only values computed in double precision decide. If the
// answer might lie in a cell that was dropped, the line is given up and marked UNSETTLED.

constexpr int NO_CELL = 0x7fffffff, DROPPED_CELL = -NO_CELL;
// Between one bound in single precision and the next.
constexpr double SPACING = 1.0 / (1 << 22);
// Up to this many pairs of a cell are summed by all lanes together, one after another. Double
// precision is slow on most cards, and a lane that sums alone takes as long as all 32.
constexpr int FEW = 6;

STEP int lowest(int value) {
    UNROLL for (int gap = 1; gap < LANES; gap *= 2)
        value = min(value, __shfl_xor_sync(ALL, value, gap));
    return value;
}

// Return a pair's value from the values, or an upper bound of it.
template <class Real, bool IS_RAISED>
STEP double pair_value(const Launch& b, int row, int column, bool is_shared) {
    PerChannel<Bits<Real>> values;
    values.place(b, IS_RAISED);
    EACH_CHANNEL for (int channel = 0; channel < n_channels(b); ++channel) {
        const auto q = query_channel<Real>(b, channel), r = reference_channel<Real>(b, channel);
        Real sum[1];
        sum_covariances(q, r, row, column, b.size, IS_RAISED, sum, is_shared ? threadIdx.x : 0,
                        is_shared ? LANES : 1);
        ROLLED for (int gap = 1; is_shared && gap < LANES; gap *= 2)
            sum[0] += __shfl_xor_sync(ALL, sum[0], gap);
        values[channel] = lifted(sum[0], q[row], r[column]);
    }
    return lowered(at_rank(b, values, b.rank > 1));
}

// Return this lane's value in a cell. It is exact if it ties with the highest, and else a bound.
template <class Real>
STEP double look(const Launch& b, int row, int start, const Int* found, int n_found) {
    const int lane = threadIdx.x, column = start + lane;
    bool is_open = !(b.excludes_own_zone && is_in_zone(b, row, column, 1)), is_exact = false;
    for (int order = 0; order < n_found; ++order)
        is_open &= !is_in_zone(b, found[order], column, 1);
    double value = is_open ? pair_value<Real, true>(b, row, column, false) : NOTHING;
    for (int turn = 0;; ++turn) {
        const double level = highest(value) - TIE;
        const unsigned unsure = __ballot_sync(ALL, !is_exact && value > NOTHING && value >= level);
        if (!unsure) return value;
        const bool is_shared = turn + __popc(unsure) <= FEW;
        const int taken = is_shared ? __ffs(unsure) - 1 : lane;
        const double exact = pair_value<double, false>(b, row, start + taken, is_shared);
        if (is_open && lane == taken) value = exact, is_exact = true;
    }
}

// The cells of a line. A lane has every LANES-th of them, and no other lane touches those.
struct Cells {
    const Launch& b;
    Key* bounds;  // the bits of doubles
    int* starts;
    int first_start;  // where all cells are kept, they lie end to end
    Key dropped;
    double own_best;

    __device__ Cells(const Launch& launch, int row) : b(launch), own_best(NOTHING) {
        bounds = b.kept + Int(row - b.first_line) * b.capacity;
        starts = reinterpret_cast<int*>(scratch(b) + b.scratch_length) - b.capacity;
        first_start = (row - b.first_row) % b.strip - b.strip;
        dropped = b.keeps_all ? 0 : b.dropped[row - b.first_line];
        for (int cell = threadIdx.x; cell < b.capacity; cell += LANES) {
            if (!b.keeps_all) {
                starts[cell] = start_of(bounds[cell]);
                bounds[cell] = bits(bound_of(bounds[cell]));
            }
            own_best = fmax(own_best, number(bounds[cell]));
        }
    }

    __device__ int start(int cell) const {
        return b.keeps_all ? first_start + cell * CELL : starts[cell];
    }

    __device__ double highest_bound() const { return fmax(highest(own_best), bound_of(dropped)); }

    // Give a bound to the cells that start from `first` to `last`.
    __device__ void set(int first, int last, double bound) {
        own_best = NOTHING;
        for (int cell = threadIdx.x; cell < b.capacity; cell += LANES) {
            if (start(cell) >= first && start(cell) <= last) bounds[cell] = bits(bound);
            own_best = fmax(own_best, number(bounds[cell]));
        }
    }

    // Cells at the edges of the zone come down when they are looked at.
    __device__ void exclude_zone(int position) {
        set(position - b.size / 2, position + b.size / 2 - CELL, NOTHING);
    }

    // Return the start of the earliest cell whose bound reaches `level`.
    __device__ int first_to_reach(double level) const {
        int first = NO_CELL;
        for (int cell = threadIdx.x; cell < b.capacity && own_best >= level; cell += LANES)
            if (number(bounds[cell]) >= level) first = min(first, start(cell));
        first = lowest(first);
        // A dropped cell has a lower bound than `dropped`, or the same and no earlier start.
        const double bound = bound_of(dropped) - (start_of(dropped) < first ? 0 : SPACING);
        return bound >= level ? DROPPED_CELL : first;
    }
};

// Write the neighbours of a query window, and return their number or UNSETTLED.
//
// The next neighbour is the earliest column within TIE of the best value. That value lies between
// `seen`, the best that was computed, and the highest bound. So the earliest column within TIE of
// `seen` is the neighbour, if it is also within TIE of the highest bound.
template <class Real>
STEP int choose_for(const Launch& b, int row, double* correlations, Int* indices) {
    Cells cells(b, row);
    if (b.excludes_own_zone) cells.exclude_zone(row);
    int n_looks = 0;
    for (int order = 0; order < b.n_neighbors; ++order) {
        double seen = NOTHING, value = NOTHING;
        for (int held = NO_CELL;;) {
            const double bound = cells.highest_bound();
            if (bound == NOTHING) return order;
            int next = seen == NOTHING ? NO_CELL : cells.first_to_reach(seen - TIE);
            if (next == held && seen > NOTHING) {
                const int first = __ffs(__ballot_sync(ALL, value >= seen - TIE)) - 1;
                const double correlation = __shfl_sync(ALL, value, first);
                if (correlation >= bound - TIE) {
                    if (threadIdx.x == 0) {
                        correlations[order] = fmax(correlation, -1.0);
                        indices[order] = held + first;
                    }
                    __syncthreads();
                    cells.exclude_zone(held + first);
                    break;
                }
            }
            if (next == held || bound > seen + TIE / 2) next = cells.first_to_reach(bound);
            if (next == DROPPED_CELL || n_looks++ == b.most_looks) return UNSETTLED;
            held = next;
            value = look<Real>(b, row, held, indices, order);
            const double top = highest(value);
            cells.set(held, held, top);
            seen = fmax(seen, top);
        }
    }
    return b.n_neighbors;
}

template <class Real>
STEP void choose(const Launch& b) {
    for (Int job = b.first_job + blockIdx.x; job < b.last_job; job += gridDim.x) {
        Int* indices = b.indices + job * b.n_neighbors;
        const int n_found =
            choose_for<Real>(b, b.rows[job], b.correlations + job * b.n_neighbors, indices);
        __syncthreads();
        for (int order = max(n_found, 0) + threadIdx.x; order < b.n_neighbors; order += LANES)
            indices[order] = min(n_found, -1);
    }
}

KERNEL choose_single(const Launch b) { choose<float>(b); }
KERNEL choose_double(const Launch b) { choose<double>(b); }
