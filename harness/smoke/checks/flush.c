/*
 * Checks the paravirtual TLB flush. Instead of interrupting a preempted vCPU, a guest may set
 * KVM_VCPU_FLUSH_TLB in that vCPU's preempted byte. KVM then flushes before that vCPU runs again.
 * See KVM_FEATURE_PV_TLB_FLUSH in Documentation/virt/kvm/x86/cpuid.rst, and record_steal_time.
 */
#include "harness/smoke/guest.h"

enum { FLUSHES = 8, MAX_TRIES = 64 };
enum {
    PAGE_BYTES = 4096,
    ENTRIES = 512,
    LARGE_BYTES = ENTRIES * PAGE_BYTES,
    PTE_FLAGS = 0x63,
    PTE_LARGE = 0x80
};

/*
 * The address whose mapping vCPU 0 changes. It is the last large page of the first GiB, where a VM
 * this small has no memory.
 */
#define TEST_ADDRESS ((const uint64_t *)((uintptr_t)(ENTRIES - 1) * LARGE_BYTES))

struct pages {
    uint64_t top[ENTRIES], middle[ENTRIES], directory[ENTRIES], table[ENTRIES];
    uint64_t contents[2][ENTRIES];
};

struct shootdown {
    uint32_t running;
    /* After a flush, vCPU 1 must read at least this value at TEST_ADDRESS. */
    uint64_t generation;
    uint8_t buffer[sizeof(struct pages) + PAGE_BYTES];
};

static struct pages *pages_of(struct shootdown *data)
{
    return (struct pages *)(((uintptr_t)data->buffer + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES);
}

static void map_generation(struct pages *pages, uint64_t generation)
{
    uint64_t *page = pages->contents[generation % 2];

    shared_store(page, generation);
    shared_store(&pages->table[0], (uintptr_t)page | PTE_FLAGS);
}

/*
 * The page tables that the VMM built are not mapped in the guest, so this vCPU switches to tables
 * that vCPU 0 can change.
 */
static void read_test_address_for_ever(struct worker *worker, struct shootdown *data)
{
    struct pages *pages = pages_of(data);

    pages->top[0] = (uintptr_t)pages->middle | PTE_FLAGS;
    pages->middle[0] = (uintptr_t)pages->directory | PTE_FLAGS;
    for (uint64_t i = 1; i * LARGE_BYTES < (uintptr_t)(worker + 1); i++)
        pages->directory[i] = i * LARGE_BYTES | PTE_FLAGS | PTE_LARGE;
    pages->directory[ENTRIES - 1] = (uintptr_t)pages->table | PTE_FLAGS;
    map_generation(pages, 0);
    __asm__ volatile("mov %0, %%cr3" : : "r"(pages->top) : "memory");
    for (;;) {
        uint64_t generation = shared_load(&data->generation);

        CPU_ASSERT_THAT(&worker->cpu, shared_load(TEST_ADDRESS), >=, generation);
        CPU_ASSERT_THAT(&worker->cpu, shared_load(&steal_of(worker, 1)->preempted), ==, 0);
        shared_store(&data->running, 1);
    }
}

GUEST_PROGRAM(defer_flushes, struct shootdown)
{
    uint64_t flushes = 0;

    if (worker->cpu.id == 1)
        read_test_address_for_ever(worker, data);
    lose_pcpu(worker, &data->running);
    for (int tries = 0; tries < MAX_TRIES && flushes < FLUSHES; tries++) {
        map_generation(pages_of(data), flushes + 1);
        if (shared_cas(&steal_of(worker, 1)->preempted, ABI_PREEMPTED,
                       ABI_PREEMPTED | ABI_FLUSH_TLB))
            shared_store(&data->generation, ++flushes);
        if (flushes % 2) /* The flush request must survive an exit to user space. */
            ucall(UCALL_RESTORE, RESTORE_NOTHING);
        lose_pcpu(worker, &data->running);
    }
    CPU_ASSERT_THAT(&worker->cpu, flushes, ==, FLUSHES);
}

GUEST_PROGRAM(request_no_flush, uint32_t)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);
    lose_pcpu(worker, data);

    uint64_t flushes = statistic_of(1, "tlb_flush");

    for (int round = 0; round < FLUSHES; round++)
        lose_pcpu(worker, data);
    ASSERT_NOISE_SENSITIVE(&worker->cpu, statistic_of(1, "tlb_flush") - flushes, <, FLUSHES / 2);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

/*
 * An emulator flushes its TLB at each VM entry, so under an emulator only the statistic can show a
 * missing flush.
 */
static void check_flush(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);
    double flushes = session ? vcpu_thread_stat(&session->vcpu_threads[1], "tlb_flush") : NAN;

    if (!isnan(flushes))
        expect(attempt, flushes >= FLUSHES, "after %d requests, tlb_flush grew by %.0f", FLUSHES,
               flushes);
    else if (attempt->host->emulator)
        skip(attempt, FEATURE_NONE, "under an emulator it needs the statistic tlb_flush");
}

#define TWO_ON_ONE_PCPU \
    .modes = RING_0_KVM, .needs_hardware = true, .vcpus = 2, .on_one_pcpu = true, \
    .pv_features = 1 << KVM_FEATURE_PV_TLB_FLUSH | 1 << KVM_FEATURE_STEAL_TIME

static const struct check checks[] = {
    {"a deferred TLB flush takes effect",
     .promise = "a preempted vCPU that was asked to flush sees the new mapping when it resumes",
     .where = "record_steal_time, kvm_vcpu_flush_tlb_guest", .run = check_flush,
     .program = &defer_flushes, TWO_ON_ONE_PCPU},
    {"a TLB flush needs a request", .promise = "a preemption alone causes none",
     .where = "KVM_VCPU_FLUSH_TLB, in record_steal_time", .program = &request_no_flush,
     .needs_stats = true, .may_retry = true, TWO_ON_ONE_PCPU},
};
SMOKE_KIND(flush, checks);
#endif
