// What both kernels are made of: the terms of a series, and the value of a pair of windows.
//
// A block is one warp. `Real` is float in the screen, and double where too many pairs tie.
// The host defines CHANNELS (0: any number), the diagonals of a lane, WAYS, TIE and UNSETTLED.

typedef long long Int;
typedef unsigned long long Key;

// The kernels' one argument. The host fills it by name.
struct Launch {
    const void* query;  // in the kernel's precision, as terms.py lays them out
    const void* reference;
    const void* exact_query;  // the same in double precision
    const void* exact_reference;
    Key* kept;             // [line][capacity]: keys of its best cells, or the bounds of all
    Key* dropped;          // [line]: no cell that was left out has a higher key
    Key* scratch;          // [block][scratch_length]
    const int* rows;       // [job]: the query windows to choose for
    double* correlations;  // [job][neighbour]
    Int* indices;          // [job][neighbour]
    int query_length;
    int reference_length;
    int n_queries;
    int n_columns;
    int n_channels;
    int size;
    int rank;
    int n_neighbors;
    int excludes_own_zone;
    int scratch_length;
    int first_line;  // the query windows that have a line in `kept`
    int n_lines;
    int capacity;
    int keeps_all;
    int most_looks;  // at cells, before a line is given up
    int strip;       // rows that a diagonal is followed for
    int first_row;
    int n_rows;
    int mirrors;  // the tiles begin on the main diagonal, and serve their columns too
    int n_tiles;
    int first_job;
    int last_job;
};

#define STEP static __device__ __forceinline__
#define KERNEL extern "C" __global__ void __launch_bounds__(LANES, 1)
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#if CHANNELS
#define SORTING UNROLL
#else
#define SORTING ROLLED
#endif

constexpr int LANES = 32;
constexpr unsigned ALL = ~0u;
// A cell is one window against this many others in a row.
constexpr int CELL = LANES;
// Correlations are lifted into [2, 4]. There they order as their bits do, a missing one's NaN
// comes last, and 0 is free to mean no candidate.
constexpr float LIFT = 3;
constexpr double NOTHING = -LIFT;

template <class Real>
struct alignas(16) Terms {
    Real half_step, swing, inverse_norm, is_flat;
};

// A number as a sum of two, so that a level far above the deviation costs no digits.
template <class Real>
struct alignas(2 * sizeof(Real)) Split {
    Real high, low;
    __device__ Real operator-(Split other) const { return (high - other.high) + (low - other.low); }
};

template <class Real>
struct Channel {
    const Terms<Real>* terms;
    const Split<Real>*values, *means;
    const Real* slack;
    int n_windows;

    __device__ Channel(const void* series, Int length, int channel, int n) : n_windows(n) {
        const Real* own = static_cast<const Real*>(series) + 9 * length * channel;
        terms = reinterpret_cast<const Terms<Real>*>(own);
        values = reinterpret_cast<const Split<Real>*>(own + 4 * length);
        means = values + length;
        slack = own + 8 * length;
    }
    // Past either end lies a missing window, which leaves a covariance as it is.
    __device__ Terms<Real> operator[](int window) const {
        return terms[min(unsigned(window), unsigned(n_windows))];
    }
    __device__ int nearest(int window) const { return max(min(window, n_windows - 1), 0); }
};

template <class Real>
STEP Channel<Real> query_channel(const Launch& b, int channel) {
    return {sizeof(Real) == 8 ? b.exact_query : b.query, b.query_length, channel, b.n_queries};
}

template <class Real>
STEP Channel<Real> reference_channel(const Launch& b, int channel) {
    const void* series = sizeof(Real) == 8 ? b.exact_reference : b.reference;
    return {series, b.reference_length, channel, b.n_columns};
}

STEP Key* scratch(const Launch& b) { return b.scratch + Int(blockIdx.x) * b.scratch_length; }

// One number for each channel and lane: in registers, or else in one of two parts of the scratch.
#if SINGLE_DIAGONALS > 1
#define EACH_CHANNEL UNROLL
template <class T>
struct PerChannel {
    T values[CHANNELS];
    __device__ void place(const Launch&, int) {}
    __device__ T& operator[](int channel) { return values[channel]; }
};
#else
#define EACH_CHANNEL ROLLED
template <class T>
struct PerChannel {
    T* values;
    __device__ void place(const Launch& b, int part) {
        values = reinterpret_cast<T*>(scratch(b) + part * b.n_channels * LANES) + threadIdx.x;
    }
    __device__ T& operator[](int channel) { return values[channel * LANES]; }
};
#endif
STEP int n_channels(const Launch& b) { return CHANNELS ? CHANNELS : b.n_channels; }

STEP unsigned bits(float value) { return __float_as_uint(value); }
STEP Key bits(double value) { return __double_as_longlong(value); }
STEP float number(unsigned bits) { return __uint_as_float(bits); }
STEP double number(Key bits) { return __longlong_as_double(bits); }
template <class Real>
using Bits = decltype(bits(Real()));

// Sum the covariances of one query window with N reference windows, LANES apart, from the values.
// Raised by the slack, each stays an upper bound for a strip's length along its diagonal.
template <class Real, int N>
STEP void sum_covariances(Channel<Real> q, Channel<Real> r, int row, int column, int size,
                          bool is_raised, Real (&sums)[N], int first = 0, int stride = 1) {
    row = q.nearest(row);
    const Split<Real>*own = q.values + row, own_mean = q.means[row], *others[N];
    Split<Real> means[N];
    UNROLL for (int n = 0; n < N; ++n) {
        const int window = r.nearest(column + n * LANES);
        others[n] = r.values + window, means[n] = r.means[window], sums[n] = 0;
    }
#pragma unroll(CHANNELS == 1 ? 4 : 1)
    for (int offset = first; offset < size; offset += stride) {
        const Real centred = own[offset] - own_mean;
        UNROLL for (int n = 0; n < N; ++n)
            sums[n] = fma(centred, others[n][offset] - means[n], sums[n]);
    }
    UNROLL for (int n = 0; n < N; ++n)
        if (is_raised) sums[n] = fma(q.slack[row], r.slack[r.nearest(column + n * LANES)], sums[n]);
}

// No test is needed: the inverse norm of a flat window is 0, and that of a missing one NaN.
template <class Real>
STEP Bits<Real> lifted(Real covariance, Terms<Real> q, Terms<Real> r) {
    const Real base = fma(q.is_flat, r.is_flat, Real(LIFT));
    return bits(fma(covariance, q.inverse_norm * r.inverse_norm, base));
}

// Return a lifted value as a correlation, or NOTHING.
template <class Real>
STEP double lowered(Real value) {
    return value > 0 ? double(fmin(value, Real(LIFT + 1)) - LIFT) : NOTHING;
}

// Batcher's merge exchange (Knuth, TAOCP 5.2.2): the same steps in every lane.
template <class T, class Values>
STEP void sort(Values& values, int n) {
    const int levels = 32 - __clz(n - 1);
    SORTING for (int level = 0; level < levels; ++level) {
        SORTING for (int pass = 0; pass < levels; ++pass) {
            if (pass > level) continue;
            const int bit = 1 << (levels - 1 - level);
            const int distance = pass ? (1 << (levels - pass)) - bit : bit;
            SORTING for (int i = 0; i < n; ++i) {
                if (i + distance >= n || (i & bit) != (pass ? bit : 0)) continue;
                const T one = values[i], other = values[i + distance];
                values[i] = min(one, other), values[i + distance] = max(one, other);
            }
        }
    }
}

// Return a pair's value at the rank, from those of its channels.
template <class T>
STEP auto at_rank(const Launch& b, PerChannel<T>& values, bool is_above_1) {
    T value = values[0];
    if (!is_above_1) {
        EACH_CHANNEL for (int i = 1; i < n_channels(b); ++i) value = min(value, values[i]);
        return number(value);
    }
#if CHANNELS
    T sorted[CHANNELS];
    UNROLL for (int i = 0; i < CHANNELS; ++i) sorted[i] = values[i];
    sort<T>(sorted, CHANNELS);
    // Registers cannot be indexed by a variable.
    UNROLL for (int i = 0; i < CHANNELS; ++i) value = i < b.rank ? sorted[i] : value;
    return number(value);
#else
    sort<T>(values, b.n_channels);
    return number(values[b.rank - 1]);
#endif
}

// Return the highest value in each run of WIDTH lanes.
template <int WIDTH = LANES, class Real>
STEP Real highest(Real value) {
    UNROLL for (int gap = 1; gap < WIDTH; gap *= 2)
        value = fmax(value, __shfl_xor_sync(ALL, value, gap));
    return value;
}

// Whether the exclusion zone of `position` holds all of the `count` windows from `start` on.
STEP bool is_in_zone(const Launch& b, int position, int start, int count) {
    return start >= position - b.size / 2 && start + count <= position + b.size / 2;
}

// Keys order cells by their bound, and equal ones with the earliest on top.
constexpr unsigned LATEST = 0x7fffffff;
STEP Key make_key(float value, int start) {
    return Key(bits(fmin(value, LIFT + 1))) << 32 | (LATEST - start);
}
STEP double bound_of(Key key) { return lowered(number(unsigned(key >> 32))); }
STEP int start_of(Key key) { return int(LATEST - unsigned(key)); }
