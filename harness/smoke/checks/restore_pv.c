/*
 * Checks that KVM's paravirtual state survives a restore. Part of the state is in MSRs, and part is
 * in memory that KVM itself writes. Live migration sends such a page again only if the dirty log
 * has it.
 */
#include "harness/smoke/guest.h"

enum { PAGE_BYTES = 4096, TOLERANCE_NS = 1000, ROUNDS = 8, MAX_ROUNDS = 200 };

struct moved_record {
    _Alignas(64) struct abi_steal record;
    uint32_t running;
};

static uint64_t steal_after_preemptions(struct worker *worker, struct moved_record *data)
{
    lose_pcpu(worker, &data->running);
    lose_pcpu(worker, &data->running);
    return shared_load(&data->record.steal_ns);
}

/*
 * vCPU 1 asks for each restore and vCPU 0 performs it, so vCPU 0's thread writes vCPU 1's MSR. The
 * two threads have waited for a pCPU for different times, because vCPU 0 sleeps while the others
 * compete. So steal time would jump if KVM took its baseline from the thread that writes the MSR.
 */
struct steal_across {
    struct moved_record moved;
    uint64_t requested, restored;
};

GUEST_PROGRAM(restore_steal, struct steal_across)
{
    struct cpu *cpu = &worker->cpu;

    if (cpu->id == 2)
        compete_for_ever(worker, &data->moved.running);
    if (cpu->id == 0) {
        for (uint64_t how = 0; how <= RESTORES; how++) {
            while (shared_load(&data->requested) <= how)
                ucall(UCALL_SLEEP, (uint64_t)40 * SHORT_SLEEP_NS);
            ucall(UCALL_RESTORE, how);
            shared_store(&data->restored, how + 1);
        }
        return;
    }
    machine_write_msr(worker->machine, MSR_KVM_STEAL_TIME,
                      (uintptr_t)&data->moved.record | KVM_MSR_ENABLED);
    for (uint64_t how = 0; how < RESTORES; how++) {
        steal_after_preemptions(worker, &data->moved);

        uint64_t waited_before_ns = ucall(UCALL_STEAL_NS, cpu->id);
        uint64_t before_ns = shared_load(&data->moved.record.steal_ns);

        shared_store(&data->requested, how + 1);
        while (shared_load(&data->restored) <= how)
            continue;
        CPU_ASSERT_THAT(cpu, shared_load(&data->moved.record.preempted), ==, 0);

        uint64_t after_ns = shared_load(&data->moved.record.steal_ns);
        uint64_t waited_ns = ucall(UCALL_STEAL_NS, cpu->id);
        uint64_t most_ns = waited_ns - waited_before_ns + TOLERANCE_NS;

        /*
         * A new vCPU adds its thread's whole run_delay to the steal time. In a real migration, that
         * delay is small.
         */
        if (how == RESTORE_IN_NEW_VM)
            most_ns += waited_ns;
        CPU_ASSERT_THAT(cpu, after_ns, >=, before_ns);
        CPU_ASSERT_THAT(cpu, after_ns - before_ns, <=, most_ns);
        CPU_ASSERT_THAT(cpu, steal_after_preemptions(worker, &data->moved), >, after_ns);
    }
    shared_store(&data->requested, RESTORES + 1);
}

/* Each value differs from its MSR's default, and none enables a feature. */
static const struct {
    uint32_t index, feature;
    uint64_t value;
} pv_msrs[] = {
    {MSR_KVM_STEAL_TIME, KVM_FEATURE_STEAL_TIME, 0x7040},
    {MSR_KVM_POLL_CONTROL, KVM_FEATURE_POLL_CONTROL, 0},
    {MSR_KVM_PV_EOI_EN, KVM_FEATURE_PV_EOI, 0x7084},
    {MSR_KVM_ASYNC_PF_EN, KVM_FEATURE_ASYNC_PF, 0x70c0},
    {MSR_KVM_ASYNC_PF_INT, KVM_FEATURE_ASYNC_PF_INT, 0x55},
};

/* job->argument has a bit for each feature that KVM offers. */
GUEST_PROGRAM(restore_msrs, char)
{
    for (uint64_t how = 0; how <= RESTORES; how++) {
        for (size_t i = 0; i < sizeof pv_msrs / sizeof *pv_msrs; i++) {
            if (!(worker->job->argument >> pv_msrs[i].feature & 1))
                continue;
            if (how == 0)
                machine_write_msr(worker->machine, pv_msrs[i].index, pv_msrs[i].value);
            CPU_ASSERT_THAT(&worker->cpu, read_msr(&worker->cpu, pv_msrs[i].index), ==,
                            pv_msrs[i].value);
        }
        ucall(UCALL_RESTORE, how);
    }
}

/*
 * UCALL_SERVE with this argument starts dirty logging. Any other argument is an address, and the
 * ucall returns whether its page was in the log.
 */
enum { START_LOG = 0 };

/* This also clears the whole log. */
static bool was_logged(const void *address)
{
    return ucall(UCALL_SERVE, (uintptr_t)address);
}

/* Holds a page that the guest itself dirties. Only KVM dirties the steal-time record's page. */
struct pages {
    uint8_t buffer[2 * PAGE_BYTES];
};

GUEST_PROGRAM(log_writes, struct pages)
{
    struct cpu *cpu = &worker->cpu;
    uint8_t *own = &data->buffer[PAGE_BYTES];

    if (cpu->id == 1)
        halt_for_ever(worker);
    await_halted(1);
    for (uint64_t how = 0; how <= RESTORES; how++) {
        ucall(UCALL_SERVE, START_LOG);
        for (int round = 0; round < 2; round++) {
            was_logged(own);
            shared_add(own, 1);
            CPU_ASSERT(cpu, was_logged(own));

            uint32_t version = shared_load(&steal_of(worker, 0)->version);

            ucall(UCALL_SLEEP, 0);
            CPU_ASSERT_THAT(cpu, shared_load(&steal_of(worker, 0)->version), !=, version);
            CPU_ASSERT(cpu, was_logged(steal_of(worker, 0)));
        }
        /*
         * Changing a memory slot sends a request to every vCPU, which must not end vCPU 1's halt.
         */
        CPU_ASSERT_THAT(cpu, wakes_of(1), ==, 0);
        ucall(UCALL_RESTORE, how);
    }
}

static void await_running(const uint32_t *running, uint32_t id)
{
    while (shared_load(running) != id)
        cpu_relax();
}

/*
 * vCPUs 1 and 3 share the other pCPU. A round counts only if the version of vCPU 1's record stayed
 * the same from before the log was cleared until after it was read. Setting the preempted byte was
 * then the only write.
 */
GUEST_PROGRAM(log_preemption, uint32_t)
{
    const struct abi_steal *record = steal_of(worker, 1);
    int counted = 0;

    if (worker->cpu.id == 2)
        halt_for_ever(worker);
    while (worker->cpu.id != 0) {
        shared_store(data, worker->cpu.id);
        cpu_relax();
    }
    ucall(UCALL_SERVE, START_LOG);
    for (int round = 0; round < MAX_ROUNDS && counted < 2; round++) {
        await_running(data, 3);
        await_running(data, 1);

        uint32_t version = shared_load(&record->version);

        was_logged(record);
        if (shared_load(&record->preempted))
            continue;
        await_running(data, 3);

        bool is_set = shared_load(&record->preempted);
        bool is_logged = was_logged(record);

        if (is_set && shared_load(&record->version) == version) {
            CPU_ASSERT(&worker->cpu, is_logged);
            counted++;
        }
    }
    if (!counted)
        ucall(UCALL_INCONCLUSIVE, 0);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static uint64_t serve_log(struct attempt *attempt, struct vcpu_thread *caller, uint64_t address)
{
    const struct vm *vm = &caller->guest->vm;
    AUTO_FREE uint64_t *bits = allocate(vm->memory_bytes / PAGE_BYTES / 64, sizeof *bits);
    struct kvm_dirty_log log = {.dirty_bitmap = bits};
    uint64_t page = address % vm->memory_bytes / PAGE_BYTES;
    struct error error;

    if (address == START_LOG)
        return expect_ok(attempt, vm_set_slot(vm, KVM_MEM_LOG_DIRTY_PAGES, &error), &error);
    EXPECT_IOCTL(attempt, vm->fd, KVM_GET_DIRTY_LOG, &log);
    return bits[page / 64] >> page % 64 & 1;
}

static void check_msrs(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, attempt->host->kvm.pv_features);
    struct session *session = attempt_run(attempt, &plan);

    session_free(&session);
}

enum { NEEDED_FEATURES = 1 << KVM_FEATURE_STEAL_TIME };

static const struct check checks[] = {
    {"steal time survives a restore",
     .promise = "it goes on in the same record, and neither falls nor jumps",
     .where = "last_steal, in record_steal_time and kvm_set_msr_common", .modes = RING_0_KVM,
     .program = &restore_steal, .vcpus = 3, .on_one_pcpu = true, .pv_features = NEEDED_FEATURES,
     .needs_schedstat = true},
    {"paravirtual MSRs survive a restore",
     .promise = "KVM lists each one for saving, and takes it back",
     .where = "emulated_msrs_all, kvm_get_msr_common, kvm_set_msr_common", .modes = RING_0_KVM,
     .run = check_msrs, .program = &restore_msrs, .vcpus = 1},
    {"the dirty log has steal time",
     .promise = "the guest's writes and KVM's are both logged, after a restore too",
     .where = "mark_page_dirty_in_slot, in record_steal_time", .modes = RING_0_KVM,
     .serve = serve_log, .program = &log_writes, .vcpus = 2, .pv_features = NEEDED_FEATURES},
    {"the dirty log has the preempted byte", .promise = "setting it marks the record's page",
     .where = "mark_page_dirty_in_slot, in kvm_steal_time_set_preempted", .modes = RING_0_KVM,
     .serve = serve_log, .program = &log_preemption, .vcpus = 4, .pv_features = NEEDED_FEATURES,
     .needs_hardware = true, .needs_two_pcpus = true, .without_ple = true},
};
SMOKE_KIND(restore, checks);
#endif
