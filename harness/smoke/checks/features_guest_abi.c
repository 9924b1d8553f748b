/*
 * Checks the rules of the guest's paravirtual interface: KVM refuses reserved MSR bits and unknown
 * hypercalls, and a hypercall changes only RAX.
 */
#include "harness/smoke/pv_features.h"

/*
 * For each MSR, `accepted` has the reserved bits that a write could set. `left` is the MSR's value
 * after all the writes.
 */
struct reserved_bits {
    uint64_t accepted[MSRS], left[MSRS];
};

GUEST_PROGRAM(try_reserved_bits, struct reserved_bits)
{
    for (size_t i = 0; i < MSRS; i++) {
        try_write_msr(msrs[i].index, msrs[i].value);
        for (uint64_t bit = 1; bit; bit <<= 1)
            if (msrs[i].reserved & bit && try_write_msr(msrs[i].index, msrs[i].value | bit))
                data->accepted[i] |= bit;
        try_read_msr(msrs[i].index, &data->left[i]);
    }
}

/*
 * The numbers are retired, belong to other architectures, are not enabled by the VMM, or are
 * unassigned. The last would be KVM_HC_KICK_CPU if KVM truncated it to 32 bits.
 */
GUEST_PROGRAM(try_unknown_hypercalls, char)
{
    static const int64_t numbers[] = {
        0, 2, 3, 4, 6, 7, 8, 12, 9999, -1, 0x100000000 + HC_KVM_KICK_CPU};

    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        CPU_ASSERT_THAT(&worker->cpu,
                        hc_kvm(worker->machine, (struct hypercall){.number = numbers[i]}), ==,
                        NO_SUCH_CALL);
}

/*
 * This makes the hypercalls in assembly. hc_kvm() assumes that the argument registers are
 * preserved, so it could not test that.
 */
GUEST_PROGRAM(keep_registers, char)
{
    bool is_intel = ((const struct abi_vcpu *)worker->machine)->call == ABI_CALL_VMCALL;

    for (const struct pv_call *call = calls; call < calls + CALLS; call++) {
        struct hypercall after = call->call;
        uint64_t *left = after.arguments;

        __asm__ volatile("test %[is_intel], %[is_intel]; jz 1f; vmcall; jmp 2f; 1: vmmcall; 2:"
                         : "+a"(after.number), "+b"(left[0]), "+c"(left[1]), "+d"(left[2]),
                           "+S"(left[3])
                         : [is_intel] "D"(is_intel)
                         : "memory", "cc");
        for (size_t i = 0; i < 4; i++)
            CPU_ASSERT_THAT(&worker->cpu, left[i], ==, call->call.arguments[i]);
    }
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"
#include "vmm/snapshot.h"

#include <inttypes.h>

static void check_reserved_bits(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);
    const struct reserved_bits *found = session ? session_data(session) : NULL;

    for (size_t i = 0; found && i < MSRS; i++) {
        const struct pv_msr *msr = &msrs[i];

        if (!msr->reserved || !is_offered(attempt, msr->feature))
            continue;
        expect(attempt, !found->accepted[i], "%s took the reserved bits %#" PRIx64, msr->name,
               found->accepted[i]);
        expect(attempt, found->left[i] == msr->value,
               "writes that it refused changed %s to %#" PRIx64, msr->name, found->left[i]);
        expect(attempt,
               !msr_set(session->vcpu_threads[0].vcpu->fd, msr->index, msr->value | msr->reserved),
               "%s took reserved bits from the VMM", msr->name);
    }
}

static const struct check checks[] = {
    {"reserved bits are refused",
     .promise = "writing one to a paravirtual MSR raises a #GP, and changes nothing",
     .where = "kvm_set_msr_common", .run = check_reserved_bits, .program = &try_reserved_bits,
     ONE_VCPU},
    {"unknown hypercalls are refused", .promise = "each returns -KVM_ENOSYS",
     .where = "kvm_emulate_hypercall", .program = &try_unknown_hypercalls, ONE_VCPU},
    {"a hypercall changes only RAX", .promise = "its arguments are still in their registers",
     .where = "kvm_emulate_hypercall", .program = &keep_registers, ONE_VCPU},
};
SMOKE_KIND(features, checks);
#endif
