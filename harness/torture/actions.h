/* The code behind the rows of events.c, which say what each does. */
#pragma once

#include "harness/smoke/pager.h"
#include "harness/torture/waits.h"

/* What an event acts on. It runs on the thread of vCPU 0. */
struct scene {
    struct attempt *attempt; /* an event fails this if KVM refuses it */
    struct runner *director; /* vCPU 0 */
    struct runner *target;   /* the vCPU whose wait is held */
    struct vm *vm;
    struct waits *waits;
    struct pager pager;
    uint64_t random;
    uint32_t added_vcpus, new_vms;
};

/* Gives whether the event took place. */
typedef bool event_action(struct scene *scene);

event_action act_supply_page, act_switch_async_pf, act_unmap_memory, act_migrate, act_change_slots,
    act_log_dirty_pages, act_tell_of_pause, act_change_thread, act_save, act_restore_in_place,
    act_restore_in_new_vm, act_rewrite_registers, act_rewrite_lapic, act_rewrite_vcpu_events,
    act_rewrite_msrs, act_rewrite_tsc, act_rewrite_clock, act_send_interrupt, act_send_nmi,
    act_route_to_target, act_use_irqfd, act_use_ioeventfd, act_add_vcpu, act_set_halt_poll,
    act_set_msr_filter, act_set_pmu_filter, act_attach_debugger;

void act_withhold_page(struct scene *scene);
