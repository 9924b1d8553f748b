/*
 * The back end for --native. The guest code runs directly on host threads, with no VM. This file
 * also implements guest/machine.h for those threads.
 */
#include "guest/machine.h"
#include "harness/base/memory.h"
#include "harness/session/backend.h"
#include "harness/session/internal.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>

static void *create_guest(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error)
{
    size_t latch_bytes = guest->job->vcpus * sizeof *guest->latches;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    (void)session;
    if (memory == MAP_FAILED) {
        error_from_call(error, "mapping memory", errno);
        return NULL;
    }
    madvise(memory, bytes, MADV_NOHUGEPAGE);
    guest->latches = or_exit(aligned_alloc(CACHE_LINE, latch_bytes));
    memset(guest->latches, 0, latch_bytes);
    return memory;
}

static void destroy_guest(struct guest *guest)
{
    munmap(guest->arena.header, guest->arena.bytes);
    free(guest->latches);
}

/* Each thread needs one descriptor, for its schedstat file. */
const struct backend native_backend = {.descriptors_per_vcpu = 1,
                                       .create_guest = create_guest,
                                       .destroy_guest = destroy_guest,
                                       .run = session_supervise};

static _Thread_local struct cpu *current;

struct cpu *cpu_current(void)
{
    return current;
}

enum vcpu_thread_end native_run(struct vcpu_thread *vcpu_thread)
{
    current = &vcpu_thread->worker->cpu;
    /* A lock's loops own no resource that needs releasing, so it is safe to jump out of them. */
    switch (sigsetjmp(vcpu_thread->stop_point, 1)) {
    case VCPU_THREAD_STOPPED:
        return VCPU_THREAD_STOPPED;
    case VCPU_THREAD_FAULT:
        return VCPU_THREAD_FAULT;
    }
    worker_main(vcpu_thread->guest->arena.header, vcpu_thread->id, vcpu_thread);
    vcpu_thread->can_jump = 0;
    return VCPU_THREAD_DONE;
}

static _Noreturn void jump_out(struct vcpu_thread *vcpu_thread, enum vcpu_thread_end end)
{
    vcpu_thread->can_jump = 0;
    siglongjmp(vcpu_thread->stop_point, (int)end);
}

void native_stop(struct vcpu_thread *vcpu_thread)
{
    if (vcpu_thread->can_jump)
        jump_out(vcpu_thread, VCPU_THREAD_STOPPED);
}

void machine_ready(void *machine)
{
    struct vcpu_thread *vcpu_thread = machine;

    vcpu_thread_await_start(vcpu_thread);
    vcpu_thread->can_jump = 1;
    /* An earlier alarm could not stop the thread while can_jump was 0, so raise the alarm again. */
    thread_alarm_now(&vcpu_thread->thread);
}

void machine_halt(void *machine, bool let_interrupts_in)
{
    const struct vcpu_thread *vcpu_thread = machine;

    (void)let_interrupts_in;
    latch_halt(&vcpu_thread->guest->latches[vcpu_thread->id],
               vcpu_thread->session->plan.vm.halt_poll_ns, vcpu_thread->halt_limit_ns);
}

void machine_kick(void *machine, uint32_t id)
{
    const struct vcpu_thread *vcpu_thread = machine;

    latch_kick(vcpu_thread->guest->latches, vcpu_thread->guest->job->vcpus, id);
}

void machine_yield(void *machine, uint32_t id)
{
    const struct vcpu_thread *vcpu_thread = machine;

    latch_yield(vcpu_thread->guest->job->vcpus, id);
}

void machine_limit_halts(void *machine, uint32_t ns)
{
    ((struct vcpu_thread *)machine)->halt_limit_ns = ns;
}

uint8_t *machine_preempted_byte(void *machine, uint32_t id)
{
    static uint8_t never_set;

    (void)machine;
    (void)id;
    return &never_set;
}

uint64_t machine_steal_ns(void *machine)
{
    const struct vcpu_thread *vcpu_thread = machine;
    double steal_ns = steal_read_ns(vcpu_thread->steal_fd);

    return isnan(steal_ns) ? 0 : (uint64_t)steal_ns;
}

void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets)
{
    (void)first_id;
    (void)targets;
    machine_fail(machine, "host threads have no IPIs", __builtin_return_address(0), NULL);
}

void machine_halt_unless(void *machine, const uint64_t *word, uint64_t value)
{
    (void)word;
    (void)value;
    machine_fail(machine, "host threads have no NMIs", __builtin_return_address(0), NULL);
}

void machine_write_msr(void *machine, uint32_t msr, uint64_t value)
{
    (void)msr;
    (void)value;
    machine_fail(machine, "host threads have no MSRs", __builtin_return_address(0), NULL);
}

void machine_mask_interrupts(void *machine, bool masked)
{
    (void)masked;
    machine_fail(machine, "host threads have no interrupts", __builtin_return_address(0), NULL);
}

void machine_fail(void *machine, const char *text, const void *rip, const uint64_t *values)
{
    struct vcpu_thread *vcpu_thread = machine;
    struct short_text seen = {""};

    vcpu_thread->can_jump = 0;
    if (values)
        seen = short_text(", but saw %" PRId64 " and %" PRId64, (int64_t)values[0],
                          (int64_t)values[1]);
    error_set(&vcpu_thread->fault, ERROR_BROKE, "assertion failed at RIP %p: %s%s", rip, text,
              seen.text);
    jump_out(vcpu_thread, VCPU_THREAD_FAULT);
}
