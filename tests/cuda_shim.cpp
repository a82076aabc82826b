// Runs CUDA kernels on the CPU, for tests. Each thread of a block is a coroutine that runs to its
// next barrier. They take turns in a new random order each time, so a missing barrier shows.
// A block is one warp, so a shuffle or a vote is a barrier too.
// Compile with KERNEL_SOURCE set to the file to include.

#undef _FORTIFY_SOURCE  // it forbids a jump to another stack
#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <algorithm>

using std::max, std::min;

struct Index {
    unsigned x;
};
static Index threadIdx, blockIdx, gridDim;
enum { THREADS = 32, FINISHED = -1, INTERRUPTED = -2, STACK_BYTES = 1 << 16 };
static void wait(int line);
static unsigned n_barriers;

template <class To, class From>
static To cast(From value) {
    To same;
    memcpy(&same, &value, sizeof same);
    return same;
}

// Return every lane's value. Lanes that run ahead write to the other side.
template <class T>
static const T* exchange(int line, T value) {
    static T sides[2][THREADS];
    T* all = sides[n_barriers % 2];
    all[threadIdx.x] = value;
    wait(line);
    return all;
}

static unsigned ballot(int line, bool vote) {
    const bool* all = exchange(line, vote);
    unsigned votes = 0;
    for (unsigned lane = 0; lane < THREADS; ++lane) votes |= unsigned(all[lane]) << lane;
    return votes;
}

template <class T>
static T atomicCAS(T* place, T expected, T value) {
    wait(INTERRUPTED);  // so that another thread may get there first
    const T old = *place;
    if (old == expected) *place = value;
    return old;
}

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static __attribute__((section("block_memory")))
#define __syncthreads() wait(__LINE__)
#define __ballot_sync(lanes, vote) ballot(__LINE__, vote)
#define __shfl_sync(lanes, value, lane) exchange(__LINE__, value)[(lane) % THREADS]
#define __shfl_xor_sync(lanes, value, gap) __shfl_sync(lanes, value, threadIdx.x ^ (gap))
#define __shfl_down_sync(lanes, value, gap) \
    __shfl_sync(lanes, value, threadIdx.x + (threadIdx.x + (gap) < THREADS ? (gap) : 0))
#define atomicMax(place, value) (*(place) = max(*(place), +(value)))
#define __clz(x) ((x) ? __builtin_clz(x) : 32)
#define __ffs __builtin_ffs
#define __popc __builtin_popcount
#define __float_as_uint cast<unsigned, float>
#define __uint_as_float cast<float, unsigned>
#define __double_as_longlong cast<long long, double>
#define __longlong_as_double cast<double, long long>

#include KERNEL_SOURCE

extern char __start_block_memory[], __stop_block_memory[];

static struct {
    jmp_buf place;
    int waits_at;
    alignas(16) char stack[STACK_BYTES];
} threads[THREADS];
static jmp_buf scheduler;
static void (*running)(Launch);
static const Launch* argument;

static void wait(int line) {
    threads[threadIdx.x].waits_at = line;
    if (!_setjmp(threads[threadIdx.x].place)) _longjmp(scheduler, 1);
}

static void thread_main() {
    for (;;) {
        wait(FINISHED);
        running(*argument);
    }
}

static void start(unsigned thread) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = threads[thread].stack;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, thread_main, 0);
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) setcontext(&context);
}

static void resume(unsigned thread) {
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) _longjmp(threads[thread].place, 1);
}

// Returns 0, or the CUDA rule that was broken.
extern "C" const char* launch(void (*kernel)(Launch), unsigned n_blocks, unsigned n_threads,
                              const Launch* given, size_t n_bytes) {
    if (n_blocks == 0 || n_threads != THREADS) return "invalid launch configuration";
    if (n_bytes != sizeof(Launch)) return "the argument has the wrong size";
    running = kernel, argument = given, gridDim.x = n_blocks;
    for (unsigned thread = 0; thread < THREADS; ++thread) start(thread);
    for (unsigned block = n_blocks; block--;) {  // a GPU promises no order
        blockIdx.x = block;
        memset(__start_block_memory, 0x7f, __stop_block_memory - __start_block_memory);
        do {
            ++n_barriers;
            for (unsigned to_run = ~0u; to_run;) {
                const unsigned first = rand(), stride = rand() | 1;  // odd, so it visits them all
                for (unsigned turn = 0; turn < THREADS; ++turn) {
                    const unsigned thread = (first + turn * stride) % THREADS;
                    if (!(to_run >> thread & 1)) continue;
                    resume(thread);
                    if (threads[thread].waits_at != INTERRUPTED) to_run ^= 1u << thread;
                }
            }
            for (auto& thread : threads)
                if (thread.waits_at != threads[0].waits_at)
                    return "threads wait at different barriers";
        } while (threads[0].waits_at != FINISHED);
    }
    return 0;
}
