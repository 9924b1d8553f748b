/* Implements the actions with which the VMM causes each event. */
#include "harness/torture/actions.h"

#include "harness/host/cpus.h"
#include "harness/session/internal.h"
#include "harness/torture/uapi.h"
#include "vmm/snapshot.h"
#include "vmm/x86.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

enum { SPARE_GSI = 24, SPARE_PORT = 0x510, MAX_ADDED_VCPUS = 64, MSR_TSC = 0x10 };

#define VM_IOCTL(env, request, argument) \
    (expect_ioctl((env)->attempt, (env)->vm->fd, request, #request, (uintptr_t)(argument)) >= 0)
#define TARGET_IOCTL(env, request, argument) \
    (expect_ioctl((env)->attempt, (env)->target->vcpu->fd, request, #request, \
                  (uintptr_t)(argument)) >= 0)

static bool flip_coin(struct event_env *env)
{
    return random_below(&env->random, 2);
}

static struct page_reader *reader_of(const struct event_env *env)
{
    return &env->waits->waiters[env->target->id].reader;
}

void act_withhold_page(struct event_env *env)
{
    pager_withhold(&env->pager, env->attempt, reader_of(env), env->target, env->controller->vcpu);
}

/* The sleep gives KVM's worker time to tell the vCPU that the page is in. */
bool act_supply_page(struct event_env *env)
{
    pager_supply(&env->pager, env->attempt);
    sleep_for_ns(MS_NS);
    return true;
}

static bool write_msr(struct event_env *env, uint32_t index, uint64_t value)
{
    bool ok = msr_set(env->target->vcpu->fd, index, value);

    expect(env->attempt, ok, "KVM_SET_MSRS refuses MSR %#x", index);
    return ok;
}

static bool rewrite_msr(struct event_env *env, uint32_t index)
{
    uint64_t value;

    return msr_get(env->target->vcpu->fd, index, &value) && write_msr(env, index, value);
}

/*
 * No other event enables async PF, so the other events can still be tested on a kernel where this
 * one meets a known bug.
 */
bool act_switch_async_pf(struct event_env *env)
{
    uint64_t address = (uint64_t)((uint8_t *)reader_of(env) - env->vm->memory);
    bool turns_on = random_below(&env->random, 3);

    return write_msr(env, MSR_KVM_ASYNC_PF_INT, ABI_VECTOR_HOST) &&
           write_msr(env, MSR_KVM_ASYNC_PF_EN, turns_on ? async_pf_setting(address) : 0);
}

/* Any change of protection calls KVM's MMU notifier. This change takes no access away. */
bool act_unmap_memory(struct event_env *env)
{
    uint8_t *start = env->vm->memory;
    size_t bytes = env->vm->data_address;

    return mprotect(start, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) == 0 &&
           mprotect(start, bytes, PROT_READ | PROT_WRITE) == 0;
}

bool act_migrate(struct event_env *env)
{
    struct vcpu_thread *target = env->target;
    const cpu_set_t *cpus = &target->session->plan.cpus;
    uint16_t pcpus[CPU_SETSIZE];
    int old_pcpu = target->pcpu;

    if (CPU_COUNT(cpus) < 2) /* A cpuset has shrunk. */
        return false;
    cpus_in_order(cpus, pcpus);
    while (target->pcpu == old_pcpu)
        target->pcpu = pcpus[random_below(&env->random, (uint32_t)CPU_COUNT(cpus))];

    cpu_set_t one = vcpu_thread_cpus(target);

    return sched_setaffinity(target->thread.tid, sizeof one, &one) == 0;
}

bool act_change_slots(struct event_env *env)
{
    struct kvm_userspace_memory_region slot = {.slot = 1,
                                               .guest_phys_addr = X86_MAPPED_BYTES,
                                               .memory_size = PAGE_BYTES,
                                               .userspace_addr = (uintptr_t)env->vm->memory};

    if (!VM_IOCTL(env, KVM_SET_USER_MEMORY_REGION, &slot))
        return false;
    slot.guest_phys_addr += PAGE_BYTES;
    if (flip_coin(env) && !VM_IOCTL(env, KVM_SET_USER_MEMORY_REGION, &slot))
        return false;
    slot.memory_size = 0;
    return VM_IOCTL(env, KVM_SET_USER_MEMORY_REGION, &slot);
}

static bool set_logging(struct event_env *env, bool is_on)
{
    struct error error;

    return expect_ok(env->attempt,
                     vm_set_slot(env->vm, is_on ? KVM_MEM_LOG_DIRTY_PAGES : 0, &error), &error);
}

bool act_log_dirty_pages(struct event_env *env)
{
    AUTO_FREE uint64_t *bits = allocate(env->vm->memory_bytes / PAGE_BYTES / 64, sizeof *bits);
    struct kvm_dirty_log log = {.dirty_bitmap = bits};

    if (!set_logging(env, true))
        return false;
    if (!VM_IOCTL(env, KVM_GET_DIRTY_LOG, &log))
        return false;
    return flip_coin(env) || set_logging(env, false);
}

bool act_notify_guest_of_pause(struct event_env *env)
{
    return TARGET_IOCTL(env, KVM_KVMCLOCK_CTRL, 0);
}

/* A paused vCPU has immediate_exit set, so the guest does not run on this thread. */
bool act_change_thread(struct event_env *env)
{
    return ioctl(env->target->vcpu->fd, KVM_RUN, 0) < 0 && errno == EINTR;
}

static bool save_and(struct event_env *env, enum restore how)
{
    AUTO_SNAPSHOT struct snapshot snapshot = {0};
    struct error error;
    bool ok = snapshot_take(&snapshot, env->vm, &error);

    if (ok && how == RESTORE_IN_PLACE)
        ok = snapshot_restore(&snapshot, env->vm, &error);
    else if (ok && how == RESTORE_IN_NEW_VM)
        ok = snapshot_move(&snapshot, env->vm, &error);
    if (ok && how != RESTORE_NOTHING)
        snapshot_kick_runnable(&snapshot, env->vm);
    return expect_ok(env->attempt, ok, &error);
}

bool act_save(struct event_env *env)
{
    return save_and(env, RESTORE_NOTHING);
}

bool act_restore_in_place(struct event_env *env)
{
    return save_and(env, RESTORE_IN_PLACE);
}

/*
 * KVM names a VM after its file descriptor, and warns in the kernel's log if the old VM had the
 * same name. The placeholder makes the descriptor alternate.
 */
bool act_restore_in_new_vm(struct event_env *env)
{
    int placeholder = env->new_vms++ % 2 ? eventfd(0, EFD_CLOEXEC) : -1;
    bool took_place = save_and(env, RESTORE_IN_NEW_VM);

    if (placeholder >= 0)
        close(placeholder);
    env->added_vcpus = 0;
    return took_place;
}

/*
 * The kick after a restore would hide a wake-up that one step of the restore loses. So each step is
 * an event of its own too.
 */
#define REWRITE(env, part, state) \
    (TARGET_IOCTL(env, KVM_GET_##part, state) && TARGET_IOCTL(env, KVM_SET_##part, state))

bool act_rewrite_registers(struct event_env *env)
{
    struct kvm_regs regs;
    struct kvm_sregs sregs;
    struct kvm_fpu fpu;
    struct kvm_debugregs debugregs;

    return REWRITE(env, REGS, &regs) && REWRITE(env, SREGS, &sregs) && REWRITE(env, FPU, &fpu) &&
           REWRITE(env, DEBUGREGS, &debugregs);
}

bool act_rewrite_lapic(struct event_env *env)
{
    struct kvm_lapic_state lapic;

    return REWRITE(env, LAPIC, &lapic);
}

bool act_rewrite_vcpu_events(struct event_env *env)
{
    struct kvm_vcpu_events pending;

    return REWRITE(env, VCPU_EVENTS, &pending);
}

bool act_rewrite_msrs(struct event_env *env)
{
    static const uint32_t indices[] = {MSR_APIC_BASE, MSR_KVM_SYSTEM_TIME_NEW, MSR_KVM_STEAL_TIME,
                                       MSR_KVM_PV_EOI_EN, MSR_KVM_POLL_CONTROL};
    bool has_written = false;

    for (size_t i = 0; i < COUNT_OF(indices); i++)
        has_written |= rewrite_msr(env, indices[i]);
    return has_written;
}

bool act_rewrite_tsc(struct event_env *env)
{
    int khz = ioctl(env->target->vcpu->fd, KVM_GET_TSC_KHZ, 0);

    /*
     * The result is ignored, because some kernels refuse any rate on a processor that cannot scale
     * the TSC.
     */
    if (khz > 0)
        ioctl(env->target->vcpu->fd, KVM_SET_TSC_KHZ, khz);
    return rewrite_msr(env, MSR_TSC);
}

bool act_rewrite_clock(struct event_env *env)
{
    struct kvm_clock_data clock = {0};

    if (!VM_IOCTL(env, KVM_GET_CLOCK, &clock))
        return false;
    clock.flags = 0;
    return VM_IOCTL(env, KVM_SET_CLOCK, &clock);
}

bool act_send_interrupt(struct event_env *env)
{
    vm_signal_msi(env->vm, env->target->id, ABI_VECTOR_HOST);
    return true;
}

bool act_send_nmi(struct event_env *env)
{
    return TARGET_IOCTL(env, KVM_NMI, 0);
}

bool act_route_to_target(struct event_env *env)
{
    union {
        struct kvm_irq_routing table;
        uint8_t buffer[sizeof(struct kvm_irq_routing) + sizeof(struct kvm_irq_routing_entry)];
    } routing = {.table.nr = 1};

    routing.table.entries[0] = (struct kvm_irq_routing_entry){
        .gsi = SPARE_GSI,
        .type = KVM_IRQ_ROUTING_MSI,
        .u.msi = {.address_lo = MSI_ADDRESS(env->target->id), .data = ABI_VECTOR_HOST}};
    return VM_IOCTL(env, KVM_SET_GSI_ROUTING, &routing);
}

bool act_use_irqfd(struct event_env *env)
{
    int fd = eventfd(0, EFD_CLOEXEC);
    struct kvm_irqfd irqfd = {.fd = (uint32_t)fd, .gsi = SPARE_GSI};

    if (fd < 0)
        return false;

    bool ok = act_route_to_target(env) && VM_IOCTL(env, KVM_IRQFD, &irqfd);

    eventfd_write(fd, 1);
    irqfd.flags = KVM_IRQFD_FLAG_DEASSIGN;
    ok = ok && VM_IOCTL(env, KVM_IRQFD, &irqfd);
    close(fd);
    return ok;
}

bool act_use_ioeventfd(struct event_env *env)
{
    struct kvm_ioeventfd port = {.addr = SPARE_PORT,
                                 .len = 1,
                                 .fd = eventfd(0, EFD_CLOEXEC),
                                 .flags = KVM_IOEVENTFD_FLAG_PIO};

    if (port.fd < 0)
        return false;

    bool ok = VM_IOCTL(env, KVM_IOEVENTFD, &port);

    port.flags |= KVM_IOEVENTFD_FLAG_DEASSIGN;
    ok = ok && VM_IOCTL(env, KVM_IOEVENTFD, &port);
    close(port.fd);
    return ok;
}

bool act_add_vcpu(struct event_env *env)
{
    if (env->added_vcpus == MAX_ADDED_VCPUS)
        return false;

    int fd = EXPECT_IOCTL(env->attempt, env->vm->fd, KVM_CREATE_VCPU,
                          TORTURE_VCPUS + env->added_vcpus++);

    return fd >= 0 && close(fd) == 0;
}

bool act_set_halt_poll(struct event_env *env)
{
    static const uint64_t limits_ns[] = {0, 20 * US_NS, 200 * US_NS, 2 * MS_NS};
    struct kvm_enable_cap limit = {
        .cap = KVM_CAP_HALT_POLL,
        .args = {limits_ns[random_below(&env->random, COUNT_OF(limits_ns))]}};

    return VM_IOCTL(env, KVM_ENABLE_CAP, &limit);
}

bool act_set_msr_filter(struct event_env *env)
{
    struct kvm_msr_filter allow_all = {0};

    return VM_IOCTL(env, KVM_X86_SET_MSR_FILTER, &allow_all);
}

bool act_set_pmu_filter(struct event_env *env)
{
    struct kvm_pmu_event_filter deny_none = {.action = KVM_PMU_EVENT_DENY};

    return VM_IOCTL(env, KVM_SET_PMU_EVENT_FILTER, &deny_none);
}

/* Blocking interrupts for a debugger also turns APICv off for the whole VM. */
bool act_attach_debugger(struct event_env *env)
{
    uint32_t offered = kvm_extension(env->vm->kvm, KVM_CAP_SET_GUEST_DEBUG2);
    struct kvm_guest_debug on = {.control =
                                     KVM_GUESTDBG_ENABLE | (offered & KVM_GUESTDBG_BLOCKIRQ)};
    struct kvm_guest_debug off = {0};

    return TARGET_IOCTL(env, KVM_SET_GUEST_DEBUG, &on) &&
           TARGET_IOCTL(env, KVM_SET_GUEST_DEBUG, &off);
}
