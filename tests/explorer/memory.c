/* The simulated machine's memory, with a store buffer for each vCPU. */
#include "tests/explorer/machine.h"

#include <inttypes.h>
#include <string.h>

enum { NULL_PAGE_BYTES = 4096 };

#define IS_IN(address, object) ((uintptr_t)(address) - (uintptr_t) & (object) < sizeof(object))

static const char plain[] = "(a plain access)";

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
    finish_plain_access();
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        while (machine.threads[cpu].buffered)
            flush_oldest(cpu);
}

void drain(const struct thread *thread)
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

/* A global variable would keep its value from one run to the next, so none may change. */
static void check_address(const void *address, bool writes)
{
    if ((uintptr_t)address < NULL_PAGE_BYTES)
        cpu_fail(cpu_current(), "the lock followed a null pointer");
    if (writes && !IS_IN(address, machine) && !IS_IN(address, sim_stacks))
        cpu_fail(cpu_current(), "the explorer cannot follow a write to a global variable");
}

/* The current vCPU makes an access, now that it has been chosen to. Gives the old value. */
static uint64_t perform(enum access access, struct store store, uint64_t expected,
                        const char *where)
{
    static const char *const names[] = {"load", "store", "swap", "add", "or", "cas", "fence"};
    struct thread *thread = &machine.threads[machine.current];

    if (access_is_barrier(access) || thread->buffered == BUFFERED_STORES)
        drain(thread);

    bool reads = access != ACCESS_STORE && access != ACCESS_FENCE;
    uint64_t old = reads ? read_memory(thread, store.address, store.bytes) : 0;
    bool writes = access_writes(access, old, expected);
    bool is_buffered = access == ACCESS_STORE && (thread->buffered || thread->move == MOVE_DELAY);
    const char *effect = writes ? "writes " : "keeps  ";

    store.value = access_result(access, old, store.value);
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
    return old;
}

uint64_t sim_access(enum access access, const void *address, size_t bytes, uint64_t value,
                    uint64_t expected, const char *where)
{
    if (machine.has_booted)
        await_turn(&machine.threads[machine.current], access == ACCESS_STORE);
    if (machine.has_booted && access != ACCESS_FENCE)
        check_address(address, access != ACCESS_LOAD);
    return perform(access, (struct store){(uint8_t *)address, bytes, value}, expected, where);
}

static bool is_shared(const void *address)
{
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        if (IS_IN(address, machine.cpus[cpu].state))
            return true;
    return IS_IN(address, machine.locks) || IS_IN(address, machine.table);
}

static struct store contents(const void *address, size_t bytes)
{
    struct store now = {(uint8_t *)address, bytes, 0};

    memcpy(&now.value, address, bytes);
    return now;
}

/* To copy a small structure, GCC announces the store, then the load, and only then makes both. */
static bool may_be_a_copy(const void *source, size_t bytes)
{
    struct store old = machine.before_store;

    return old.bytes == bytes && old.address != source &&
           contents(old.address, bytes).value == old.value;
}

/*
 * The lock makes the access itself, on real memory, once this returns. So for a load, we put there
 * what this vCPU should see. Before any other vCPU runs, finish_plain_access puts memory back, and
 * makes any store anew. A copy of a large structure counts only as a fence.
 */
void sim_plain_access(const void *address, size_t bytes, bool writes)
{
    if (!machine.has_booted)
        return;
    check_address(address, writes);
    if (!is_shared(address))
        return;
    if (bytes > sizeof(uint64_t)) {
        shared_fence();
        return;
    }
    if (writes || machine.before_load.bytes || !may_be_a_copy(address, bytes))
        await_turn(&machine.threads[machine.current], writes);
    if (writes) {
        machine.before_store = contents(address, bytes);
        return;
    }
    machine.before_load = contents(address, bytes);

    uint64_t seen = perform(ACCESS_LOAD, machine.before_load, 0, plain);

    memcpy(machine.before_load.address, &seen, bytes);
}

static void put_back(struct store *old)
{
    if (old->bytes)
        memcpy(old->address, &old->value, old->bytes);
    old->bytes = 0;
}

void finish_plain_access(void)
{
    put_back(&machine.before_load);
    if (!machine.before_store.bytes)
        return;

    struct store store = contents(machine.before_store.address, machine.before_store.bytes);

    put_back(&machine.before_store);
    perform(ACCESS_STORE, store, 0, plain);
}
