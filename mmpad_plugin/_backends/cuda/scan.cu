// The scan: an upper bound for every cell, by the recurrence in windows.py.
//
// A job is a tile: a strip of rows, and D neighbouring diagonals for each lane. It passes down the
// strip in chunks of LANES rows. The terms of a chunk are staged in shared memory, and those of a
// lane's columns wait in a ring of registers, so a row costs each lane one new column.
// Nothing reseeds within a tile. A loud window on a diagonal's way raises its seed instead.

// Keep a cell if it is among the best of its line. Whatever is not kept raises `dropped`, which is
// thus the line's threshold. A cell competes only within one bucket of WAYS keys.
STEP void offer(const Launch& b, int window, int start, float value) {
    const unsigned line = window - b.first_line;
    if (line >= unsigned(b.n_lines) || value == 0) return;
    Key key = make_key(value, start);
    if (key <= b.dropped[line]) return;
    if (b.excludes_own_zone && is_in_zone(b, window, start, CELL)) return;
    const unsigned hash = unsigned(start + CELL) / CELL * 2654435769u;  // by the golden ratio
    Key* bucket = b.kept + Int(line) * b.capacity + (Key(hash) * (b.capacity / WAYS) >> 32) * WAYS;
    for (;;) {
        Key least = ~Key(0);
        int place = 0;
        UNROLL for (int way = 0; way < WAYS; ++way) {
            const Key held = static_cast<volatile Key*>(bucket)[way];
            if (held < least) least = held, place = way;
        }
        if (key <= least || atomicCAS(bucket + place, least, key) == least) {
            atomicMax(b.dropped + line, min(key, least));
            return;
        }
    }
}

template <class Real, int D>
struct Tile {
    static constexpr int WIDTH = D * LANES, LANES_A_CELL = CELL / D;
    // With one diagonal the channels are too many to stage, and the terms come through the cache.
    static constexpr int STAGED = D > 1 ? CHANNELS : 1;

    struct Shared {
        Terms<Real> rows[STAGED][LANES];
        Terms<Real> columns[STAGED][D][LANES + LANES / D + 1];  // lanes read side by side
        Real row_bounds[D][LANES + 1], column_bounds[D][LANES + 1];  // [cell][row of the chunk]
    };

    const Launch& b;
    Shared& shared;
    const int lane;
    PerChannel<Real> covariances[D];
    Real column_bests[D];  // a ring, as the columns' terms are

    // Return this lane's part of an array that has a number for each diagonal.
    __device__ Real* own(Real (&all)[D][LANES + 1]) const {
        return all[lane / LANES_A_CELL] + lane % LANES_A_CELL * D;
    }

    // Compute the covariances of the row above the tile, or where a diagonal enters the join.
    __device__ __forceinline__ void seed(int row, int column) {
        UNROLL for (int k = 0; k < D; ++k) covariances[k].place(b, 0), column_bests[k] = 0;
        EACH_CHANNEL for (int channel = 0; channel < n_channels(b); ++channel) {
            const auto q = query_channel<Real>(b, channel), r = reference_channel<Real>(b, channel);
            auto& seeds = shared.row_bounds;
            __syncthreads();
            if (D > 1 && row >= 0 && column >= 0) {
                Real sums[D];
                sum_covariances(q, r, row, column + lane, b.size, true, sums);
                UNROLL for (int n = 0; n < D; ++n) seeds[n][lane] = sums[n];
            } else {
                ROLLED for (int n = 0; n < D; ++n) {
                    const int first = column + n * LANES + lane, skip = max(-min(row, first), 0);
                    Real sum[1];
                    sum_covariances(q, r, row + skip, first + skip, b.size, true, sum);
                    seeds[n][lane] = sum[0];
                }
            }
            __syncthreads();
            UNROLL for (int k = 0; k < D; ++k) covariances[k][channel] = own(seeds)[k];
        }
    }

    __device__ __forceinline__ void stage(int row, int column) {
        UNROLL for (int channel = 0; channel < (D > 1 ? CHANNELS : 0); ++channel) {
            shared.rows[channel][lane] = query_channel<Real>(b, channel)[row + lane];
            UNROLL for (int n = 0; n <= D; ++n)
                shared.columns[channel][lane % D][lane / D + n * (LANES / D)] =
                    reference_channel<Real>(b, channel)[column + n * LANES + lane];
        }
    }

    // Pass down a chunk, and leave the bounds of its cells in shared memory.
    template <bool SORTS>
    __device__ __forceinline__ void descend(int row, int column) {
        Terms<Real> ring[STAGED][D];
        UNROLL for (int channel = 0; channel < STAGED; ++channel)
            UNROLL for (int k = 0; k < D - 1; ++k)
                ring[channel][k] = shared.columns[channel][k][lane];
        ROLLED for (int turn = 0; turn < LANES / D; ++turn) {
            UNROLL for (int step = 0; step < D; ++step) {
                const int down = turn * D + step, newest = step + D - 1;
                PerChannel<Bits<Real>> values[D];
                UNROLL for (int k = 0; k < D; ++k) values[k].place(b, 1);
                EACH_CHANNEL for (int channel = 0; channel < n_channels(b); ++channel) {
                    const int c = D > 1 ? channel : 0;
                    const Terms<Real> q =
                        D > 1 ? shared.rows[c][down] : query_channel<Real>(b, channel)[row + down];
                    ring[c][newest % D] =
                        D > 1 ? shared.columns[c][newest % D][lane + turn + newest / D]
                              : reference_channel<Real>(b, channel)[column + down + lane];
                    UNROLL for (int k = 0; k < D; ++k) {
                        const Terms<Real> r = ring[c][(step + k) % D];
                        Real& covariance = covariances[k][channel];
                        covariance = fma(q.half_step, r.swing, covariance);
                        covariance = fma(q.swing, r.half_step, covariance);
                        values[k][channel] = lifted(covariance, q, r);
                    }
                }
                Real row_best = 0;
                UNROLL for (int k = 0; k < D; ++k) {
                    const Real value = at_rank(b, values[k], SORTS);  // fmax passes over a NaN
                    row_best = fmax(row_best, value);
                    column_bests[(step + k) % D] = fmax(column_bests[(step + k) % D], value);
                }
                hand_on(down, highest<LANES_A_CELL>(row_best), column_bests[step]);
            }
        }
    }

    // A column that leaves a lane enters the one before it, until it has crossed a whole cell.
    __device__ __forceinline__ void hand_on(int down, Real row_best, Real& leaving) {
        if (lane % LANES_A_CELL == 0) {
            shared.row_bounds[lane / LANES_A_CELL][down] = row_best;
            shared.column_bounds[lane / LANES_A_CELL][down] = leaving;
        }
        const Real entering = __shfl_down_sync(ALL, leaving, 1);
        leaving = (lane + 1) % LANES_A_CELL ? entering : 0;
    }

    __device__ __forceinline__ void offer_columns(int row, int column) {
        ROLLED for (int cell = 0; cell < D; ++cell)
            offer(b, column + cell * CELL + lane, row + lane - (CELL - 1),
                  shared.column_bounds[cell][lane]);
    }

    __device__ __forceinline__ void scan(int tile, int row, int bottom, int column) {
        const bool keeps_all = sizeof(Real) == 8 || b.keeps_all, mirrors = !keeps_all && b.mirrors;
        seed(row - 1, column - 1);
        for (; row < bottom; row += LANES, column += LANES) {
            stage(row, column);
            __syncthreads();
            if (CHANNELS != 1 && b.rank > 1)
                descend<true>(row, column);
            else
                descend<false>(row, column);
            __syncthreads();
            ROLLED for (int cell = 0; cell < D && row + lane < bottom; ++cell) {
                const Real value = shared.row_bounds[cell][lane];
                if (keeps_all)
                    b.kept[Int(row + lane - b.first_line) * b.capacity + tile * D + cell] =
                        bits(lowered(value));
                else
                    offer(b, row + lane, column + cell * CELL + lane, value);
            }
            if (mirrors) offer_columns(row, column);
        }
        if (!mirrors) return;
        // The columns that are still on their way: another strip has the rest of their cells.
        __syncthreads();
        UNROLL for (int k = 0; k < D; ++k) own(shared.column_bounds)[k] = column_bests[k];
        __syncthreads();
        offer_columns(row, column);
    }
};

template <class Real, int D>
STEP void scan(const Launch& b, typename Tile<Real, D>::Shared& shared) {
    for (int job = b.first_job + blockIdx.x; job < b.last_job; job += gridDim.x) {
        const int tile = job % b.n_tiles, top = b.first_row + job / b.n_tiles * b.strip;
        // Tiles lean along the diagonals, so a whole row begins a strip's length before column 0.
        const int left = (b.mirrors ? top : -b.strip) + tile * Tile<Real, D>::WIDTH;
        const int bottom = min(top + b.strip, b.first_row + b.n_rows);
        if (left < b.n_columns || b.keeps_all)
            Tile<Real, D>{b, shared, int(threadIdx.x), {}, {}}.scan(tile, top, bottom, left);
    }
}

KERNEL scan_single(const Launch b) {
    __shared__ Tile<float, SINGLE_DIAGONALS>::Shared shared;
    scan<float, SINGLE_DIAGONALS>(b, shared);
}

KERNEL scan_double(const Launch b) {
    __shared__ Tile<double, DOUBLE_DIAGONALS>::Shared shared;
    scan<double, DOUBLE_DIAGONALS>(b, shared);
}
