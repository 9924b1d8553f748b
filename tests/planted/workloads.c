/* Workloads that misbehave, to show how the harness takes it. */
#include "guest/builtin.h"
#include "guest/locks/elastic/state.h"
#include "guest/machine.h"
#include "guest/workloads/shootdown.h"
#include "tests/planted/planted.h"

static uint64_t nothing_to_check(const struct audit *audit)
{
    (void)audit;
    return 0;
}

#define PLANTED_WORKLOAD(id, name_, step_) \
    static const struct workload id = {.name = "planted-" name_, \
                                       .summary = "misbehaves on purpose", \
                                       .invariant = "none", \
                                       .lock_count = 1, \
                                       .step = (step_), \
                                       .check = nothing_to_check}; \
    WORKLOAD_REGISTER(id)

/* The last vCPU faults while it holds the lock, in the way that the seed chooses. */
static void fault_step(struct worker *worker)
{
    bool is_last = worker->cpu.id + 1 == worker->cpu.count;
    enum planted_fault fault = is_last ? worker->job->seed : PLANT_NOTHING;

    acquire(worker, 0);
    if (fault == PLANT_BAD_OPCODE)
        __asm__ volatile("ud2");
    if (fault == PLANT_NULL_STORE)
        __asm__ volatile("movl $1, 8");
    if (fault == PLANT_BAD_PORT)
        __asm__ volatile("outb %al, $0x10");
    if (fault == PLANT_WILD_ASSERTION)
        __asm__ volatile("outl %0, $0xf0" : : "a"(0x100), "S"(UINT64_MAX - 8));
    CPU_ASSERT(&worker->cpu, fault != PLANT_ASSERTION);
    release(worker, 0);
}

PLANTED_WORKLOAD(faulting, "fault", fault_step);

static void stray_step(struct worker *worker)
{
    const uint32_t ids[] = {worker->cpu.count, 255, 4096, INT32_MAX, UINT32_MAX - 1};

    for (size_t i = 0; i < sizeof ids / sizeof *ids; i++) {
        cpu_kick(&worker->cpu, ids[i]);
        cpu_yield(&worker->cpu, ids[i]);
    }
}

PLANTED_WORKLOAD(stray, "stray", stray_step);

/* Now and then the holder goes off its CPU, if it is alone or another vCPU is surely waiting. */
static void napping_step(struct worker *worker)
{
    const struct worker *other = &worker->arena.workers[(worker->cpu.id + 1) % worker->cpu.count];

    if (acquire(worker, 0)->turns % PLANT_EVERY == 0 &&
        (other == worker || shared_load(&other->began_tsc[TIMED_WAIT])))
        cpu_yield(&worker->cpu, PLANT_HOLDER);
    do_work(worker->job->hold_count);
    release(worker, 0);
}

PLANTED_WORKLOAD(napping_holder, "napping", napping_step);

/* vCPU 0 takes the lock and keeps it, so that every other one starves. */
static void hogging_step(struct worker *worker)
{
    while (worker->cpu.id && !shared_load(&worker->arena.locks[0].owner))
        cpu_relax();
    acquire(worker, 0);
    for (;;)
        cpu_relax();
}

PLANTED_WORKLOAD(hog, "hog", hogging_step);

static uint64_t pacing_events(const struct worker *worker)
{
    return worker->cpu.events[ELASTIC_ROTATIONS] + worker->cpu.events[ELASTIC_STEPS_ASIDE];
}

/* Contends for one lock while it holds another of its own, and faults if elastic paces it then. */
static void nested_step(struct worker *worker)
{
    uint32_t own = 1 + worker->cpu.id;

    acquire(worker, own);

    uint64_t before = pacing_events(worker);

    for (int i = 0; i < 8; i++) {
        acquire(worker, 0);
        do_work(worker->job->hold_count);
        release(worker, 0);
    }
    CPU_ASSERT(&worker->cpu, pacing_events(worker) == before);
    release(worker, own);
}

static const struct workload nested = {.name = "planted-nested",
                                       .summary = "nests locks, on up to 4 vCPUs",
                                       .invariant = "none",
                                       .lock_count = 5,
                                       .step = nested_step,
                                       .check = nothing_to_check};
WORKLOAD_REGISTER(nested);

/* Fills all that the host will read back with nonsense. */
static void scribbling_step(struct worker *worker)
{
    uint64_t *words = (uint64_t *)&worker->arena.locks[0].turns;

    for (size_t i = 0; i < (sizeof(struct guarded) - offsetof(struct guarded, turns)) / 8; i++)
        words[i] = (uint64_t)random_below(&worker->random, UINT32_MAX) << 16;
    worker->log.count = UINT64_MAX;
    worker->wait_lock = worker->held = UINT32_MAX;
    worker->began_tsc[TIMED_WAIT] = worker->results.max_cycles[TIMED_WAIT] = UINT64_MAX;
}

PLANTED_WORKLOAD(scribble, "scribble", scribbling_step);

enum { MSR_X2APIC_SPURIOUS = 0x80f };

static bool has_fault(const struct worker *worker, enum planted_ipi_fault fault)
{
    return worker->cpu.id == 1 && worker->job->seed == fault;
}

static void faulty_shootdown_step(struct worker *worker)
{
    bool is_under_way = worker->acquisitions >= 3;

    if (is_under_way && has_fault(worker, PLANT_DEAF_LAPIC))
        machine_write_msr(worker->machine, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS);
    if (is_under_way && has_fault(worker, PLANT_EXTRA_IPI))
        worker_send_ipi(worker, 1);
    workload_shootdown.step(worker);
}

static void faulty_take_ipi(struct worker *worker)
{
    workload_shootdown.take_ipi(worker);
    if (has_fault(worker, PLANT_NO_FLUSH))
        mailbox_of(worker, 1)->cached = 0;
}

static size_t faulty_shootdown_bytes(uint32_t vcpus)
{
    return workload_shootdown.bytes(vcpus);
}

static void faulty_shootdown_leave(struct worker *worker)
{
    workload_shootdown.leave(worker);
}

static const struct workload faulty_shootdown = {.name = "planted-shootdown",
                                                 .summary = "misbehaves on purpose",
                                                 .invariant = "none",
                                                 .lock_count = 1,
                                                 .bytes = faulty_shootdown_bytes,
                                                 .step = faulty_shootdown_step,
                                                 .take_ipi = faulty_take_ipi,
                                                 .leave = faulty_shootdown_leave,
                                                 .check = nothing_to_check};
WORKLOAD_REGISTER(faulty_shootdown);
