/*
 * The table of events, drawn from Documentation/virt/kvm/api.rst and the requests of
 * vcpu_enter_guest.
 */
#include "harness/torture/events.h"

#include "harness/host/cpus.h"
#include "harness/torture/uapi.h"

/*
 * An event can include others: a restore pauses the vCPUs, and a new VM gets memory slots. The
 * simpler event comes first in the table, and is reported as the cause if both fail.
 */
const struct event events[] = {
    {"migrate", "a vCPU moves to another pCPU", "kvm_arch_vcpu_load, KVM_REQ_MIGRATE_TIMER",
     act_migrate, .needs_two_pcpus = true},
    {"unmap", "the host takes guest pages out of KVM's page tables",
     "kvm_mmu_notifier_invalidate_range_start, KVM_REQ_TLB_FLUSH", .act = act_unmap_memory},
    {"memslot", "a memory slot is added, moved and deleted",
     "kvm_set_memslot, KVM_REQ_MMU_FREE_OBSOLETE_ROOTS", .act = act_change_slots},
    {"dirty-log", "a memory slot's dirty log is turned on, read and turned off",
     "kvm_set_memslot, kvm_get_dirty_log_protect", .act = act_log_dirty_pages},
    {"pause", "a signal brings a vCPU out of KVM_RUN, and its guest is told",
     "vcpu_block, kvm_arch_vcpu_ioctl_run, kvm_set_guest_paused", act_notify_guest_of_pause,
     .pauses = PAUSES_TARGET},
    {"thread", "another thread calls KVM_RUN for a vCPU",
     "kvm_vcpu_ioctl, kvm_arch_vcpu_run_pid_change", act_change_thread, .pauses = PAUSES_TARGET},
    {"page-in", "a page that a vCPU reads comes in late",
     "kvm_arch_async_page_not_present, kvm_arch_async_page_present", act_supply_page,
     .begin = act_withhold_page, .reads_page = true, .loses_kicks = BUG_KICK_LOST_ON_PAGE_IN},
    {"async-pf", "the VMM turns a vCPU's asynchronous page faults on or off",
     "kvm_pv_enable_async_pf, kvm_arch_async_page_present", act_switch_async_pf, PAUSES_TARGET,
     .pv_features = ASYNC_PF_FEATURES, .loses_kicks = BUG_KICK_LOST_ON_PAGE_IN},
    {"interrupt", "a device interrupts a vCPU", "kvm_set_msi, kvm_check_and_inject_events",
     act_send_interrupt, .capability = KVM_CAP_SIGNAL_MSI},
    {"nmi", "the VMM sends a vCPU an NMI", "kvm_inject_nmi, KVM_REQ_NMI", act_send_nmi,
     .pauses = PAUSES_TARGET},
    {"routing", "the routes of interrupts change", "kvm_set_irq_routing, KVM_REQ_SCAN_IOAPIC",
     act_route_to_target, .capability = KVM_CAP_IRQ_ROUTING},
    {"irqfd", "an irqfd is routed, added, signalled and removed", "kvm_irqfd_assign, irqfd_wakeup",
     act_use_irqfd, .capability = KVM_CAP_IRQFD},
    {"ioeventfd", "an ioeventfd is added and removed", "kvm_io_bus_register_dev", act_use_ioeventfd,
     .capability = KVM_CAP_IOEVENTFD},
    {"hotplug", "a vCPU is added to the VM", "kvm_vm_ioctl_create_vcpu, kvm_recalculate_apic_map",
     .act = act_add_vcpu},
    {"halt-poll", "the VM's limit on halt polling changes", "kvm_vcpu_halt", act_set_halt_poll,
     .capability = KVM_CAP_HALT_POLL},
    {"msr-filter", "the MSR filter is replaced",
     "kvm_vm_ioctl_set_msr_filter, KVM_REQ_MSR_FILTER_CHANGED", act_set_msr_filter,
     .capability = KVM_CAP_X86_MSR_FILTER},
    {"pmu-filter", "the filter of PMU events is replaced",
     "kvm_vm_ioctl_set_pmu_event_filter, KVM_REQ_PMU", act_set_pmu_filter,
     .capability = KVM_CAP_PMU_EVENT_FILTER},
    {"clock", "kvmclock is set", "kvm_vm_ioctl_set_clock, KVM_REQ_CLOCK_UPDATE", act_rewrite_clock,
     .capability = KVM_CAP_ADJUST_CLOCK},
    {"tsc", "a vCPU's TSC and its rate are written back",
     "kvm_synchronize_tsc, KVM_REQ_MASTERCLOCK_UPDATE", act_rewrite_tsc, .pauses = PAUSES_TARGET},
    {"debug", "a debugger attaches to a vCPU, and detaches",
     "kvm_arch_vcpu_ioctl_set_guest_debug, KVM_REQ_APICV_UPDATE", act_attach_debugger,
     .pauses = PAUSES_TARGET},
    {"registers", "a vCPU's registers are written back", "__set_regs, __set_sregs",
     act_rewrite_registers, .pauses = PAUSES_TARGET},
    {"lapic", "a vCPU's APIC is written back", "kvm_apic_get_state, kvm_apic_set_state",
     act_rewrite_lapic, .pauses = PAUSES_ALL},
    {"vcpu-events", "a vCPU's pending events are written back",
     "kvm_vcpu_ioctl_x86_set_vcpu_events", act_rewrite_vcpu_events, .pauses = PAUSES_ALL},
    {"msrs", "a vCPU's APIC base and paravirtual MSRs are written back", "kvm_set_msr_common",
     act_rewrite_msrs, .pauses = PAUSES_TARGET},
    {"save", "the state of all vCPUs is read", "the KVM_GET_ ioctls", act_save,
     .pauses = PAUSES_ALL},
    {"restore", "that state is written back, and the runnable vCPUs are kicked",
     "the KVM_GET_ and KVM_SET_ ioctls", act_restore_in_place, .pauses = PAUSES_ALL},
    {"new-vm", "that state is restored in a new VM, and the runnable vCPUs are kicked",
     "the KVM_GET_ and KVM_SET_ ioctls", act_restore_in_new_vm, .pauses = PAUSES_ALL},
};

const size_t event_count = COUNT_OF(events);
_Static_assert(COUNT_OF(events) <= MAX_EVENTS, "a set of events is one word");

uint64_t events_that_read(uint64_t set)
{
    for (size_t i = 0; i < event_count; i++)
        if (!events[i].reads_page)
            set &= ~event_bit(i);
    return set;
}

const char *event_skip_reason(const struct event *event, const struct host *host)
{
    cpu_set_t allowed = cpus_allowed();

    if (event->needs_two_pcpus && CPU_COUNT(&allowed) < 2)
        return "it needs two pCPUs";
    if (event->capability && !kvm_extension(&host->kvm, event->capability))
        return "this KVM lacks the capability for it";
    if (event->pv_features & ~host->kvm.pv_features)
        return "KVM's CPUID does not offer the paravirtual feature for it";
    return NULL;
}

static const char *event_names(const void *context, size_t index)
{
    (void)context;
    if (index == event_count)
        return "none";
    return index < event_count ? events[index].name : NULL;
}

bool events_parse(const char *list, uint64_t *set, struct error *error)
{
    if (!find_names(list, "event", event_names, NULL, set, error))
        return false;
    *set &= event_bit(event_count) - 1;
    return true;
}

char *events_text(uint64_t set)
{
    char *text = copy_text(set ? "" : "none");

    for (size_t i = 0; i < event_count; i++) {
        if (set & event_bit(i)) {
            AUTO_FREE char *before = text;

            text = formatted("%s%s%s", before, *before ? "," : "", events[i].name);
        }
    }
    return text;
}
