// The neighbours of a batch of query windows, in three launches.
//
//   seed_columns  computes from the values the covariances with reference windows that reseed.
//   scan          gives each thread a diagonal to follow, by the recurrence in _windows.py. Of each
//                 row it keeps only the highest value in every tile of THREADS columns.
//   choose        gives each block a row. It takes the first tile whose bound is the highest and
//                 computes that tile's values afresh. If an open one reaches the bound, it is the
//                 next neighbour; if none does, the bound comes down.
//
// So no row of correlations is ever stored. A "line" is one row at one of its channel ranks.
// The host defines THREADS, CHANNELS (0: any number), TIE, MARGIN and the rows of the terms.

typedef long long Int;

// All fields have eight bytes. The host fills them by name, in this order.
struct Batch {
    const double* query;      // [channel][term][window]
    const double* reference;  // [channel][term][window]
    const Int* ranks;         // [query window][slot]
    const Int* reseeds;       // [reseed][channel, reference window]
    const int* reseed_at;     // [channel][reference window]: its place in `reseeds`, or -1
    double* seeds;            // [reseed][row]
    double* bounds;           // [line][tile]
    double* scratch;          // [block][2][channel][thread], where CHANNELS is 0
    double* correlations;     // [line][neighbour]
    Int* indices;             // [line][neighbour]
    Int n_terms;
    Int query_length;         // of one term, with its margins
    Int reference_length;
    Int n_channels;
    Int n_columns;
    Int size;
    Int n_slots;
    Int n_neighbors;
    Int n_reseeds;
    Int excludes_own_zone;
    Int highest_rank;
    Int strip;  // rows that a thread follows its diagonal for
    Int n_tiles;
    Int first_row;
    Int n_rows;
};

#define STEP static __device__ __forceinline__
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 1)

constexpr double NOTHING = -2.0;  // no candidate
constexpr double LAST = 2.0;      // a missing correlation, while sorting
constexpr int LINES = 16;         // that `scan` gathers in shared memory before reducing them
constexpr int PARTS = THREADS / LINES;

// One number for each channel and thread: in registers, or else interleaved in global memory.
#if CHANNELS
#define UNROLL _Pragma("unroll")
struct PerChannel {
    double values[CHANNELS];
    __device__ PerChannel(const Batch&, int) : values() {}
    __device__ double& operator[](int channel) { return values[channel]; }
};
STEP int n_channels(const Batch&) { return CHANNELS; }
#else
#define UNROLL _Pragma("unroll 1")
struct PerChannel {
    double* values;
    __device__ PerChannel(const Batch& b, int which)
        : values(b.scratch + (2 * blockIdx.x + which) * b.n_channels * THREADS + threadIdx.x) {}
    __device__ double& operator[](int channel) { return values[Int(channel) * THREADS]; }
};
STEP int n_channels(const Batch& b) { return int(b.n_channels); }
#endif

// The terms of one window in one channel.
struct Window {
    const double* at;
    Int length;
    __device__ double operator[](int term) const { return at[term * length]; }
};

STEP Window query_window(const Batch& b, int channel, Int row) {
    const Int length = b.query_length;
    return {b.query + channel * b.n_terms * length + MARGIN + b.first_row + row, length};
}

STEP Window reference_window(const Batch& b, int channel, Int column) {
    const Int length = b.reference_length;
    return {b.reference + channel * b.n_terms * length + MARGIN + column, length};
}

STEP Int smaller(Int a, Int b) { return a < b ? a : b; }

// Tiles lean along the diagonals, so those at either end reach past the reference.
STEP Int first_column(const Batch& b, Int tile, Int row_in_strip) {
    return tile * THREADS + row_in_strip - b.strip;
}

STEP double covariance_from_values(Window q, Window r, Int size) {
    const double q_mean = q[MEAN], q_error = q[MEAN_ERROR], r_mean = r[MEAN];
    const double* q_values = q.at + VALUE * q.length;
    const double* r_values = r.at + VALUE * r.length;
    double total = 0.0;
#pragma unroll 2
    for (int offset = 0; offset < int(size); ++offset)
        total += (q_values[offset] - q_mean - q_error) * (r_values[offset] - r_mean);
    return total;
}

STEP double correlation(double covariance, Window q, Window r) {
    const double own = q[INVERSE_NORM], other = r[INVERSE_NORM];
    // A gap's NaN carries through the product, and fmin turns it into LAST.
    return own == 0.0 && other == 0.0 ? 1.0 : fmin(covariance * other * own, LAST);
}

// Batcher's merge exchange (Knuth, TAOCP 5.2.2): the same steps in every thread of a warp.
STEP void sort_channels(const Batch& b, PerChannel& values) {
    const int n = n_channels(b);
    if (b.highest_rank == 1) {
        UNROLL for (int i = 1; i < n; ++i) values[0] = fmin(values[0], values[i]);
        return;
    }
    const int levels = 32 - __clz(n - 1);
    UNROLL for (int level = 0; level < levels; ++level) {
        UNROLL for (int pass = 0; pass < levels; ++pass) {
            if (pass > level) continue;
            const int bit = 1 << (levels - 1 - level);
            const int distance = pass ? (1 << (levels - pass)) - bit : bit;
            UNROLL for (int i = 0; i < n; ++i) {
                if (i + distance >= n || (i & bit) != (pass ? bit : 0)) continue;
                const double one = values[i], other = values[i + distance];
                values[i] = one < other ? one : other;
                values[i + distance] = one < other ? other : one;
            }
        }
    }
}

STEP double at_rank(PerChannel& sorted, int rank) {
    double value = sorted[CHANNELS || rank == 0 ? 0 : rank - 1];
    // Registers cannot be indexed by a variable.
    UNROLL for (int i = 1; i < CHANNELS; ++i) value = i < rank ? sorted[i] : value;
    return value < LAST ? value : NOTHING;
}

KERNEL seed_columns(const Batch b) {
    const Int n_seeds = b.n_reseeds * b.n_rows, n_threads = Int(gridDim.x) * THREADS;
    for (Int seed = Int(blockIdx.x) * THREADS + threadIdx.x; seed < n_seeds; seed += n_threads) {
        const Int* reseed = b.reseeds + 2 * (seed / b.n_rows);
        const Window q = query_window(b, int(reseed[0]), seed % b.n_rows);
        const Window r = reference_window(b, int(reseed[0]), reseed[1]);
        b.seeds[seed] = covariance_from_values(q, r, b.size);
    }
}

// Move a diagonal's covariances on to (row, column), and give that pair's correlations.
STEP void advance(const Batch& b, Int row, Int column, bool is_fresh, PerChannel& covariances,
                  PerChannel& values) {
    const bool is_inside = column >= 0 && column < b.n_columns;
    UNROLL for (int channel = 0; channel < n_channels(b); ++channel) {
        const Window q = query_window(b, channel, row);
        const Window r = reference_window(b, channel, is_inside ? column : -1);  // -1 is missing
        const int reseed = is_inside ? b.reseed_at[channel * b.n_columns + column] : -1;
        double& covariance = covariances[channel];
        if (is_fresh || q[RESEED] != 0.0)
            covariance = covariance_from_values(q, r, b.size);
        else if (reseed >= 0)
            covariance = b.seeds[reseed * b.n_rows + row];
        else
            covariance = covariance + q[HALF_STEP] * r[SWING] + q[SWING] * r[HALF_STEP];
        values[channel] = correlation(covariance, q, r);
    }
}

// Write the highest value in each of the gathered lines as its bound in this tile.
STEP void write_bounds(const Batch& b, double (*gathered)[THREADS + 1], int n_lines, Int first_line,
                       Int tile) {
    __shared__ double partial[PARTS][LINES];
    const int line = threadIdx.x % LINES, part = threadIdx.x / LINES;
    __syncthreads();
    double best = NOTHING;
    if (line < n_lines)
        for (int lane = 0; lane < LINES; ++lane)
            best = fmax(best, gathered[line][part * LINES + lane]);
    partial[part][line] = best;
    __syncthreads();
    if (part == 0 && line < n_lines) {
        for (int other = 1; other < PARTS; ++other) best = fmax(best, partial[other][line]);
        b.bounds[(first_line + line) * b.n_tiles + tile] = best;
    }
}

KERNEL scan(const Batch b) {
    __shared__ double gathered[LINES][THREADS + 1];  // padded, so that lines differ in bank
    PerChannel covariances(b, 0), values(b, 1);
    const Int* ranks = b.ranks + b.first_row * b.n_slots;
    const Int n_strips = (b.n_rows + b.strip - 1) / b.strip;
    for (Int job = blockIdx.x; job < n_strips * b.n_tiles; job += gridDim.x) {
        const Int tile = job % b.n_tiles, top = job / b.n_tiles * b.strip;
        const Int bottom = smaller(top + b.strip, b.n_rows), end = bottom * b.n_slots;
        bool is_wanted = false;
        for (Int line = top * b.n_slots + threadIdx.x; line < end; line += THREADS)
            is_wanted |= ranks[line] > 0;
        if (!__syncthreads_or(is_wanted)) continue;

        int n_gathered = 0;
        for (Int row = top; row < bottom; ++row) {
            const Int column = first_column(b, tile, row - top) + threadIdx.x;
            advance(b, row, column, row == top, covariances, values);
            sort_channels(b, values);
            for (Int line = row * b.n_slots; line < (row + 1) * b.n_slots; ++line) {
                gathered[n_gathered++][threadIdx.x] = at_rank(values, int(ranks[line]));
                if (n_gathered == LINES || line + 1 == end) {
                    write_bounds(b, gathered, n_gathered, line + 1 - n_gathered, tile);
                    n_gathered = 0;
                }
            }
        }
    }
}

STEP double highest_in_block(double value) {
    __shared__ double all[THREADS], partial[THREADS / 8];
    all[threadIdx.x] = value;
    __syncthreads();
    if (threadIdx.x < THREADS / 8) {
        for (int i = threadIdx.x; i < THREADS; i += THREADS / 8) value = fmax(value, all[i]);
        partial[threadIdx.x] = value;
    }
    __syncthreads();
    for (int i = 0; i < THREADS / 8; ++i) value = fmax(value, partial[i]);
    return value;
}

STEP Int lowest_in_block(Int index) { return Int(-highest_in_block(-double(index))); }

// One thread's share of a line's bounds: every THREADS-th tile. No other thread touches them.
struct OwnBounds {
    double* bounds;
    Int n_tiles;
    double best;

    __device__ void update() {
        best = NOTHING;
#pragma unroll 4
        for (Int tile = threadIdx.x; tile < n_tiles; tile += THREADS)
            best = fmax(best, bounds[tile]);
    }
    __device__ void lower(Int tile, double bound) {
        if (tile % THREADS != threadIdx.x) return;
        const bool was_best = bounds[tile] == best;
        bounds[tile] = bound;
        if (was_best) update();
    }
    __device__ Int first_to_reach(double level) const {
        if (best < level) return n_tiles;
        Int tile = threadIdx.x;
        while (bounds[tile] < level) tile += THREADS;
        return tile;
    }
};

STEP bool is_in_zone(const Batch& b, Int column, Int position) {
    return column >= position - b.size / 2 && column < position + b.size / 2;
}

// Drop the tiles that lie wholly in a zone. Those at its edges come down when they are looked at.
STEP void exclude_zone(const Batch& b, OwnBounds& own, Int row, Int position) {
    const Int start = position - b.size / 2 - first_column(b, 0, row % b.strip);
    const Int stop = smaller((start + b.size / 2 * 2) / THREADS, b.n_tiles);
    for (Int tile = start < 0 ? 0 : (start + THREADS - 1) / THREADS; tile < stop; ++tile)
        own.lower(tile, NOTHING);
}

// Return a pair's value at a rank, computed from the values, or NOTHING where a zone covers it.
STEP double open_value(const Batch& b, Int line, Int column, Int n_found, PerChannel& values) {
    const Int row = line / b.n_slots;
    bool is_open = column >= 0 && column < b.n_columns;
    if (b.excludes_own_zone) is_open &= !is_in_zone(b, column, b.first_row + row);
    for (Int order = 0; order < n_found; ++order)
        is_open &= !is_in_zone(b, column, b.indices[line * b.n_neighbors + order]);
    if (!is_open) return NOTHING;
    UNROLL for (int channel = 0; channel < n_channels(b); ++channel) {
        const Window q = query_window(b, channel, row), r = reference_window(b, channel, column);
        values[channel] = correlation(covariance_from_values(q, r, b.size), q, r);
    }
    sort_channels(b, values);
    return at_rank(values, int(b.ranks[b.first_row * b.n_slots + line]));
}

// Write as many neighbours of a line as there are, and return their number.
STEP Int choose_for_line(const Batch& b, Int line, PerChannel& values) {
    const Int row = line / b.n_slots;
    OwnBounds own = {b.bounds + line * b.n_tiles, b.n_tiles, NOTHING};
    own.update();
    if (b.excludes_own_zone) exclude_zone(b, own, row, b.first_row + row);
    Int n_found = 0;
    while (n_found < b.n_neighbors) {
        const double best = highest_in_block(own.best), level = best - TIE;
        if (best == NOTHING) break;
        const Int tile = lowest_in_block(own.first_to_reach(level));
        const Int column = first_column(b, tile, row % b.strip) + threadIdx.x;
        double value = open_value(b, line, column, n_found, values);
        const Int chosen = lowest_in_block(value >= level ? column : b.n_columns);
        if (chosen < b.n_columns) {
            if (column == chosen) {
                b.correlations[line * b.n_neighbors + n_found] = fmin(fmax(value, -1.0), 1.0);
                b.indices[line * b.n_neighbors + n_found] = chosen;
            }
            ++n_found;
            exclude_zone(b, own, row, chosen);
            if (is_in_zone(b, column, chosen)) value = NOTHING;
        }
        own.lower(tile, highest_in_block(value));
    }
    return n_found;
}

KERNEL choose(const Batch b) {
    PerChannel values(b, 0);
    for (Int line = blockIdx.x; line < b.n_rows * b.n_slots; line += gridDim.x) {
        const bool is_wanted = b.ranks[b.first_row * b.n_slots + line] > 0;
        const Int n_found = is_wanted ? choose_for_line(b, line, values) : 0;
        for (Int order = n_found + threadIdx.x; order < b.n_neighbors; order += THREADS)
            b.indices[line * b.n_neighbors + order] = -1;
    }
}
