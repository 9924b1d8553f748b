/* guest/platform.h, as the simulated machine provides it. */
#include "tests/explorer/machine.h"

#include <inttypes.h>
#include <string.h>

enum { FAIR_AFTER = 4 };

static struct thread *self(void)
{
    return &machine.threads[machine.current];
}

static void take_tick(struct thread *thread)
{
    NARRATE("vCPU %u takes a tick\n", machine.current);
    thread->history = mix(thread->history, MOVE_TICK);
    thread->state = THREAD_READY;
    monitor_run_handler();
}

/* Waits to be chosen. Ticks may come first. */
static void await_turn(struct thread *thread, bool is_store)
{
    for (;;) {
        thread->is_at_store = is_store;
        sim_pause();
        thread->is_at_store = false;
        if (thread->move != MOVE_TICK)
            return;
        take_tick(thread);
    }
}

static void write_memory(unsigned cpu, struct store store, bool is_atomic)
{
    bool changed = false;

    for (size_t i = 0; i < store.bytes; i++) {
        uint8_t *byte = store.address + i, value = (uint8_t)(store.value >> 8 * i);

        if (*byte == value)
            continue;
        machine.memory_hash ^= mix((uintptr_t)byte, *byte) ^ mix((uintptr_t)byte, value);
        *byte = value;
        changed = true;
    }
    monitor_saw_access(cpu, store.address, changed && is_atomic);
    for (unsigned other = 0; changed && other < machine.cpu_count; other++) {
        if (other == cpu)
            continue;
        machine.threads[other].idle_spins = 0;
        if (machine.threads[other].state == THREAD_SPINNING)
            machine.threads[other].state = THREAD_READY;
    }
}

void flush_oldest(unsigned cpu)
{
    struct thread *thread = &machine.threads[cpu];

    NARRATE("vCPU %u: a buffered store of %#" PRIx64 " reaches memory\n", cpu,
            thread->buffer[0].value);
    write_memory(cpu, thread->buffer[0], false);
    memmove(thread->buffer, thread->buffer + 1, --thread->buffered * sizeof *thread->buffer);
}

void flush_all(void)
{
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        while (machine.threads[cpu].buffered)
            flush_oldest(cpu);
}

static void drain(const struct thread *thread)
{
    while (thread->buffered)
        flush_oldest(machine.current);
}

/* A vCPU sees its own buffered stores, byte by byte. */
static uint64_t read_memory(const struct thread *thread, const uint8_t *address, size_t bytes)
{
    uint8_t seen[sizeof(uint64_t)] = {0};
    uint64_t value;

    memcpy(seen, address, bytes);
    for (const struct store *store = thread->buffer; store < thread->buffer + thread->buffered;
         store++)
        for (size_t i = 0; i < store->bytes; i++)
            if (store->address + i >= address && store->address + i < address + bytes)
                seen[store->address + i - address] = (uint8_t)(store->value >> 8 * i);
    memcpy(&value, seen, sizeof value);
    monitor_saw_access(machine.current, address, false);
    return value;
}

uint64_t sim_access(enum access access, const void *address, size_t bytes, uint64_t value,
                    uint64_t expected, const char *where)
{
    static const char *const names[] = {"load", "store", "swap", "add", "or", "cas", "fence"};
    struct thread *thread = self();
    struct store store = {(uint8_t *)address, bytes, value};

    await_turn(thread, access == ACCESS_STORE);
    if (access_is_barrier(access) || thread->buffered == BUFFERED_STORES)
        drain(thread);

    bool reads = access != ACCESS_STORE && access != ACCESS_FENCE;
    uint64_t old = reads ? read_memory(thread, address, bytes) : 0;
    bool writes = access_writes(access, old, expected);
    bool is_buffered = access == ACCESS_STORE && (thread->buffered || thread->move == MOVE_DELAY);
    const char *effect = writes ? "writes " : "keeps  ";

    store.value = access_result(access, old, value);
    NARRATE("vCPU %u: %-5s reads %-#10" PRIx64 " %s %-#10" PRIx64 " %s\n", machine.current,
            names[access], old, is_buffered ? "buffers" : effect, writes ? store.value : old,
            where);
    if (writes)
        monitor_saw_write();
    if (is_buffered)
        thread->buffer[thread->buffered++] = store;
    else if (writes)
        write_memory(machine.current, store, access != ACCESS_STORE);
    thread->history = mix(thread->history, old);
    return access == ACCESS_CAS ? old == expected : old;
}

/*
 * A vCPU that has spun a few times with nobody else writing can learn nothing more, so it waits
 * until someone does. One that keeps coming back to that lets the others run and flush first, or
 * two spinners could wake each other for ever while the holder never ran.
 */
void cpu_relax(void)
{
    struct thread *thread = self();

    thread->view.relaxes++;
    monitor_saw_wait();
    if (++thread->idle_spins <= machine.patience)
        return;
    NARRATE("vCPU %u spins\n", machine.current);
    thread->state = THREAD_SPINNING;
    thread->history = mix(thread->history, THREAD_SPINNING);
    if (++thread->stuck_count > FAIR_AFTER) {
        thread->owes = ((1U << machine.cpu_count) - 1) & ~(1U << machine.current);
        flush_all();
    }
    await_turn(thread, false);
    thread->history++;
}

uint64_t hint_load(const uint64_t *hint)
{
    self()->history = mix(self()->history, *hint);
    return *hint;
}

/* The writer's history already says what it has stored. */
void hint_store(uint64_t *hint, uint64_t value)
{
    *hint = value;
}

uint64_t cpu_clock(void)
{
    return ++self()->clock;
}

void cpu_delay(uint64_t cycles)
{
    self()->clock += cycles;
}

void cpu_halt(struct cpu *cpu)
{
    struct thread *thread = self();

    await_turn(thread, false);
    drain(thread);
    monitor_saw_wait();
    NARRATE("vCPU %u halts\n", cpu->id);
    thread->history = mix(thread->history, THREAD_HALTED);
    thread->state = THREAD_HALTED;
    sim_pause();
    NARRATE("vCPU %u wakes%s\n", cpu->id, thread->move == MOVE_WAKE ? " for no reason" : "");
    thread->history++;
    thread->state = THREAD_READY;
    thread->is_kicked = false;
    if (thread->move == MOVE_TICK)
        take_tick(thread);
}

void cpu_kick(struct cpu *cpu, uint32_t id)
{
    await_turn(self(), false);
    drain(self());
    NARRATE("vCPU %u kicks vCPU %u\n", cpu->id, id);
    self()->history++;
    if (id < machine.cpu_count)
        machine.threads[id].is_kicked = true;
}

/* A hint, which the scheduler is free to ignore. Like any exit, it drains the buffer. */
void cpu_yield(struct cpu *cpu, uint32_t id)
{
    (void)cpu;
    (void)id;
    if (self()->buffered)
        shared_fence();
}

bool cpu_is_preempted(const struct cpu *cpu, uint32_t id)
{
    (void)cpu;
    (void)id;
    return false;
}

uint64_t cpu_steal_ns(struct cpu *cpu)
{
    (void)cpu;
    return self()->clock; /* as if it were always being preempted */
}

void cpu_mask_ticks(struct cpu *cpu)
{
    (void)cpu;
    if (machine.setup->has_ticks && !self()->in_handler) {
        shared_load(&machine.cpus[0].id); /* a last chance for a tick, after the previous access */
        self()->is_masked = true;
    }
}

void cpu_unmask_ticks(struct cpu *cpu)
{
    (void)cpu;
    if (!self()->in_handler)
        self()->is_masked = false;
}

void cpu_fail(struct cpu *cpu, const char *text)
{
    (void)cpu;
    sim_fail(text);
    for (;;)
        sim_pause();
}
