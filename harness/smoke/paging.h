/*
 * The guest's side of a page-in: the guest reads a page that the host has taken away. KVM handles
 * the read as an asynchronous page fault. It tells the guest of the fault only if
 * MSR_KVM_ASYNC_PF_EN enables that.
 */
#pragma once

#include "harness/smoke/guest.h"

enum { PAGE_BYTES = 4096 };
enum { ASYNC_PF_FEATURES = 1 << KVM_FEATURE_ASYNC_PF | 1 << KVM_FEATURE_ASYNC_PF_INT };

/* KVM writes `reason` with the #PF for a missing page, and `token` when the page has come in. */
struct page_reader {
    _Alignas(64) uint32_t reason;
    uint32_t token;
    _Alignas(64) uint64_t asked; /* How many reads the host has requested. */
    uint64_t begun, ended;
    /* How many "page not present" #PFs and how many tokens the guest has taken. */
    uint64_t not_present_faults, tokens;
};

/* A buffer that is large enough to contain one aligned page. */
struct page_buffer {
    uint8_t bytes[2 * PAGE_BYTES];
};

static inline void *page_in_buffer(struct page_buffer *buffer)
{
    return (void *)(((uintptr_t)buffer + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES);
}

/*
 * Returns the value that Linux would write to MSR_KVM_ASYNC_PF_EN, for a page_reader at this guest
 * address.
 */
static inline uint64_t async_pf_setting(uint64_t reader_address)
{
    return reader_address | KVM_ASYNC_PF_ENABLED | KVM_ASYNC_PF_DELIVERY_AS_INT;
}

/* Acknowledges a "page ready" token. Call this from the handler for INTERRUPT_HOST. */
static inline void take_page_token(struct worker *worker, struct page_reader *reader)
{
    if (shared_swap(&reader->token, 0)) {
        machine_write_msr(worker->machine, MSR_KVM_ASYNC_PF_ACK, 1);
        count_up(&reader->tokens);
    }
    worker_end_interrupt(worker);
}

static inline void handle_page_ready(struct worker *worker)
{
    take_page_token(worker, worker->arena.data);
}

/*
 * Enables async PF, and waits for the first token, which KVM sends in response. The program's data
 * must begin with its only page_reader.
 */
static inline void enable_async_pf(struct worker *worker, struct page_reader *reader)
{
    worker->handlers[INTERRUPT_HOST] = handle_page_ready;
    machine_write_msr(worker->machine, MSR_KVM_ASYNC_PF_INT, ABI_VECTOR_HOST);
    machine_write_msr(worker->machine, MSR_KVM_ASYNC_PF_EN, async_pf_setting((uintptr_t)reader));
    CPU_ASSERT_THAT(&worker->cpu, await_count(&reader->tokens, 1), ==, 1);
}

/*
 * Reads the page in ring 3 with interrupts on, because that is where Linux takes asynchronous
 * faults and where software KVM has them. The read ends in a #UD, or in KVM's #PF. Returns the
 * vector of that exception.
 */
static inline uint32_t read_in_ring_3(const void *page)
{
    register uint64_t mark __asm__("r11") = ABI_CATCH;
    uint64_t vector;

    __asm__ volatile("lea 2f(%%rip), %%r10; mov %%rsp, %%rax;"
                     "push %[data]; push %%rax; push %[flags]; push %[code];"
                     "lea 1f(%%rip), %%rax; push %%rax; iretq;"
                     "1: mov (%[page]), %%al; ud2;"
                     "2: xor %%r11, %%r11"
                     : "=&a"(vector), "+r"(mark)
                     : [page] "D"(page), [data] "i"(ABI_RING3_DATA), [code] "i"(ABI_RING3_CODE),
                       [flags] "i"(ABI_RING3_RFLAGS)
                     : "r10", "memory", "cc");
    return (uint32_t)vector;
}

/*
 * Reads the page if the host has requested a read, and then leaves interrupts masked. Call this in
 * ring 0. A guest that is told of the fault goes on without the page, as Linux would run another
 * task.
 */
static inline void read_page_if_asked(struct worker *worker, struct page_reader *reader,
                                      struct page_buffer *buffer)
{
    enum { INVALID_OPCODE = 6, PAGE_FAULT = 14 };
    uint64_t asked = shared_load(&reader->asked);

    if (asked == reader->ended)
        return;
    shared_store(&reader->begun, asked);

    uint32_t vector = read_in_ring_3(page_in_buffer(buffer));
    bool was_told = shared_swap(&reader->reason, 0) == KVM_PV_REASON_PAGE_NOT_PRESENT;

    CPU_ASSERT_THAT(&worker->cpu, vector, ==, was_told ? PAGE_FAULT : INVALID_OPCODE);
    reader->not_present_faults += was_told;
    shared_store(&reader->ended, asked);
}
