/* Puts a session's threads into the CPU groups that its plan asks for. */
#include "harness/session/runner.h"

/* The pCPUs that a VM can use at once. */
static uint64_t pcpus_of(const struct guest *guest)
{
    cpu_set_t all = {0};

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct runner *runner = &guest->runners[id];

        if (runner->pcpu < 0)
            all = runner->session->plan.cpus;
        else
            CPU_SET((size_t)runner->pcpu, &all);
    }
    return earlier(guest->job->vcpus, (uint64_t)CPU_COUNT(&all));
}

uint64_t session_quota_ns(const struct session *session, uint32_t vm)
{
    const struct plan *plan = &session->plan;

    if (vm >= plan->vms - plan->neighbours)
        return 0;
    return (uint64_t)llround(plan->quota * QUOTA_PERIOD_NS) * pcpus_of(&session->guests[vm]);
}

static bool group_vm(struct session *session, uint32_t vm, struct error *error)
{
    const struct cpu_groups *groups = &session->groups;
    struct guest *guest = &session->guests[vm];
    struct short_text vm_name = short_text("vm%u", vm);
    uint64_t quota_ns = session_quota_ns(session, vm);
    bool groups_vcpus = session->plan.groups == GROUPS_VCPU;

    if (!cpu_groups_add(groups, vm_name.text, error))
        return false;
    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        struct short_text name = groups_vcpus ? short_text("vm%u/vcpu%u", vm, id) : vm_name;

        if (groups_vcpus && !cpu_groups_add(groups, name.text, error))
            return false;
        if (!cpu_groups_join(groups, name.text, guest->runners[id].thread.tid, error))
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
        if (!group_vm(session, vm, error))
            return FAIL_IN(error, "--groups");
    return true;
}
