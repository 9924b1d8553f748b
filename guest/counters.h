/*
 * Declares every counter, as one row of a table. A counter is kept for each vCPU, and covers the
 * measured window (see job.h). A row's optional .field, .label, .column and .heading say where the
 * counter is shown.
 *
 * harness/session/counters.h explains the columns, and docs/maintaining.md walks through adding a
 * counter. Add rows at the end, so that no column of the CSV moves.
 */
#pragma once

/* clang-format off */
#define EACH_COUNTER(ROW) \
    ROW(OPS, FROM_HARNESS, .field = "result.ops") \
    ROW(ACQUISITIONS, FROM_HARNESS, .field = "result.acquisitions") \
    ROW(OUT_OF_ORDER, FROM_HARNESS, .field = "result.out_of_order") \
    ROW(STOPPED, FROM_HARNESS, .field = "result.stopped") /* 1 for a vCPU that did not finish */ \
    ROW(RUN_NS, FROM_HARNESS) \
    ROW(STEAL_NS, FROM_HARNESS) \
    ROW(PREEMPTIONS, FROM_HARNESS) \
    ROW(HALTS, FROM_GUEST, .field = "result.halts", .label = "halts") \
    ROW(KICKS, FROM_GUEST, .field = "result.kicks", .label = "kicks") \
    ROW(KICK_CYCLES, FROM_GUEST) \
    ROW(WAKES, FROM_GUEST) /* halts that a kick ended */ \
    ROW(WAKE_CYCLES, FROM_GUEST) \
    ROW(YIELDS, FROM_GUEST, .field = "result.yields", .label = "yields", .column = "yields_per_op") \
    ROW(TICKS, FROM_GUEST, .field = "result.ticks") \
    /* DISPLACED counts the halts of a tick handler that had itself interrupted a halt. */ \
    ROW(DISPLACED, FROM_GUEST, .field = "result.displaced") \
    ROW(IDLES, FROM_GUEST, .field = "result.idles") \
    ROW(LATE_CYCLES, FROM_GUEST) /* how late the vCPU ran again after each --idle */ \
    ROW(IPIS_SENT, FROM_GUEST, .field = "result.shootdown.ipis_sent", .label = "IPIs", \
        .column = "ipis_per_op", .heading = "IPIs/op") \
    ROW(IPIS_TAKEN, FROM_GUEST, .field = "result.shootdown.ipis_taken") \
    ROW(DEFERRED_FLUSHES, FROM_GUEST, .field = "result.shootdown.deferred", \
        .label = "deferred flushes") \
    ROW(EXITS, FROM_KVM, .statistic = "exits", .field = "exits.total", .label = "in all", \
        .column = "exits_per_op", .heading = "exits/op") \
    ROW(HALT_EXITS, FROM_KVM, .statistic = "halt_exits", .field = "exits.halt", \
        .label = "for halts", .column = "halt_exits_per_op") \
    ROW(HYPERCALL_EXITS, FROM_KVM, .statistic = "hypercalls", .field = "exits.hypercall", \
        .label = "for hypercalls", .column = "hypercall_exits_per_op") \
    ROW(IO_EXITS, FROM_HARNESS, .field = "exits.io") \
    ROW(IRQ_EXITS, FROM_KVM, .statistic = "irq_exits", .field = "exits.irq", \
        .label = "for interrupts", .column = "irq_exits_per_op") \
    ROW(PAUSE_EXITS, FROM_HARNESS, .field = "exits.pause", .label = "for PLE", \
        .column = "pause_exits_per_op") \
    ROW(USERSPACE_EXITS, FROM_HARNESS, .field = "exits.userspace") \
    ROW(THROTTLED_NS, FROM_HARNESS) /* only its sum over a VM means anything */ \
    /* A new row goes above this line, and ends with a backslash. */
/* clang-format on */

#define COUNTER_ID(name, ...) COUNTER_##name,
enum counter_id { EACH_COUNTER(COUNTER_ID) COUNTERS };
