// Runs CUDA kernels on the CPU, for tests. Each thread of a block is a coroutine that runs to its
// next barrier. They take turns in a new random order each time, so a missing barrier shows.
// Compile with KERNEL_SOURCE set to the file to include.

#undef _FORTIFY_SOURCE  // it forbids a jump to another stack
#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

struct Index {
    unsigned x;
};
static Index threadIdx, blockIdx, gridDim;
static int barrier(int line, int vote);

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static __attribute__((section("block_memory")))
#define __syncthreads() barrier(__LINE__, 0)
#define __syncthreads_or(vote) barrier(__LINE__, vote)
#define __clz(x) ((x) ? __builtin_clz(x) : 32)

#include KERNEL_SOURCE

enum { FINISHED = -1, STACK_BYTES = 1 << 16 };
extern char __start_block_memory[], __stop_block_memory[];

static struct {
    jmp_buf place;
    int waits_at;
    alignas(16) char stack[STACK_BYTES];
} threads[THREADS];
static jmp_buf scheduler;
static void (*running)(Batch);
static const Batch* argument;
static int votes, verdict;

static int barrier(int line, int vote) {
    threads[threadIdx.x].waits_at = line;
    votes |= vote;
    if (!_setjmp(threads[threadIdx.x].place)) _longjmp(scheduler, 1);
    return verdict;
}

static void thread_main() {
    for (;;) {
        barrier(FINISHED, 0);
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
extern "C" const char* launch(void (*kernel)(Batch), unsigned n_blocks, unsigned n_threads,
                              const Batch* batch, size_t batch_bytes) {
    static_assert((THREADS & (THREADS - 1)) == 0, "an odd stride must visit every thread");
    if (n_blocks == 0 || n_threads != THREADS) return "invalid launch configuration";
    if (batch_bytes != sizeof(Batch)) return "the argument has the wrong size";
    running = kernel, argument = batch, gridDim.x = n_blocks;
    for (unsigned thread = 0; thread < THREADS; ++thread) start(thread);
    for (unsigned block = n_blocks; block--;) {  // a GPU promises no order
        blockIdx.x = block;
        memset(__start_block_memory, 0x7f, __stop_block_memory - __start_block_memory);
        do {
            verdict = votes, votes = 0;
            const unsigned first = rand(), stride = rand() | 1;
            for (unsigned turn = 0; turn < THREADS; ++turn)
                resume((first + turn * stride) % THREADS);
            for (auto& thread : threads)
                if (thread.waits_at != threads[0].waits_at)
                    return "threads wait at different barriers";
        } while (threads[0].waits_at != FINISHED);
    }
    return 0;
}
