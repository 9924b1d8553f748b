/* Declares the functions that cause events. The rows of events.c say what each one does. */
#pragma once

#include "harness/smoke/pager.h"
#include "harness/torture/waits.h"

/* What an event acts on. Events run on the thread of vCPU 0. */
struct event_env {
    struct attempt *attempt;        /* An event fails this attempt if KVM refuses the event. */
    struct vcpu_thread *controller; /* vCPU 0 */
    struct vcpu_thread *target;     /* the vCPU whose wait is held */
    struct vm *vm;
    struct waits *waits;
    struct pager pager;
    uint64_t random;
    uint32_t added_vcpus, new_vms;
};

/* Returns whether the event took place. */
typedef bool event_action(struct event_env *env);

event_action act_supply_page, act_switch_async_pf, act_unmap_memory, act_migrate, act_change_slots,
    act_log_dirty_pages, act_notify_guest_of_pause, act_change_thread, act_save,
    act_restore_in_place, act_restore_in_new_vm, act_rewrite_registers, act_rewrite_lapic,
    act_rewrite_vcpu_events, act_rewrite_msrs, act_rewrite_tsc, act_rewrite_clock,
    act_send_interrupt, act_send_nmi, act_route_to_target, act_use_irqfd, act_use_ioeventfd,
    act_add_vcpu, act_set_halt_poll, act_set_msr_filter, act_set_pmu_filter, act_attach_debugger;

void act_withhold_page(struct event_env *env);
