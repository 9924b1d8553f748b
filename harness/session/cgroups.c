/* Puts a session's vCPU threads into the CPU cgroups that the plan asks for, and sets quotas. */
#include "harness/session/internal.h"

/* Returns how many pCPUs a VM can use at the same time. */
static uint64_t usable_pcpu_count(const struct guest *guest)
{
    cpu_set_t all = {0};

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct vcpu_thread *vcpu_thread = &guest->vcpu_threads[id];

        if (vcpu_thread->pcpu < 0)
            all = vcpu_thread->session->plan.cpus;
        else
            CPU_SET((size_t)vcpu_thread->pcpu, &all);
    }

    uint64_t pcpu_count = (uint64_t)CPU_COUNT(&all);

    return guest->job->vcpus < pcpu_count ? guest->job->vcpus : pcpu_count;
}

uint64_t session_quota_ns(const struct session *session, uint32_t vm)
{
    const struct plan *plan = &session->plan;

    if (vm >= plan->vms - plan->neighbours)
        return 0;
    return (uint64_t)llround(plan->quota * QUOTA_PERIOD_NS) *
           usable_pcpu_count(&session->guests[vm]);
}

static bool create_vm_groups(struct session *session, uint32_t vm, struct error *error)
{
    const struct cpu_groups *groups = &session->groups;
    struct guest *guest = &session->guests[vm];
    struct short_text vm_name = short_text("vm%u", vm);
    uint64_t quota_ns = session_quota_ns(session, vm);
    bool has_group_per_vcpu = session->plan.groups == GROUPS_VCPU;

    if (!cpu_groups_add(groups, vm_name.text, error))
        return false;
    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        struct short_text name = has_group_per_vcpu ? short_text("vm%u/vcpu%u", vm, id) : vm_name;

        if (has_group_per_vcpu && !cpu_groups_add(groups, name.text, error))
            return false;
        if (!cpu_groups_join(groups, name.text, guest->vcpu_threads[id].thread.tid, error))
            return false;
    }
    if (!quota_ns)
        return true;
    guest->throttled_fd = cpu_groups_cap(groups, vm_name.text, quota_ns, error);
    return guest->throttled_fd >= 0;
}

bool session_enter_groups(struct session *session, struct error *error)
{
    if (session->plan.groups == GROUPS_NONE)
        return true;
    if (!cpu_groups_begin(&session->groups, &session->host->delegation, error))
        return FAIL_IN(error, "--groups");
    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        if (!create_vm_groups(session, vm, error))
            return FAIL_IN(error, "--groups");
    return true;
}
