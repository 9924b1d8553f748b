/* The VMM and the host's hypercalls, below the harness. */
#include "harness/smoke/bugs.h"
#include "hypercalls/abi.h"
#include "tests/unit/fixture.h"

#include <errno.h>
#include <linux/kvm.h>
#include <sys/ioctl.h>

START_TEST(kicks_coalesce_and_a_closed_latch_ends_the_halt)
{
    struct latch latches[2] = {0};

    latch_kick(latches, 2, 1);
    latch_kick(latches, 2, 1);
    ck_assert(latch_halt(&latches[1], 0, 0));
    latch_close(&latches[1]);
    ck_assert(!latch_halt(&latches[1], 0, 0));
    ck_assert(latch_is_halted(&latches[1]));
    latch_kick(latches, 2, 1);
    ck_assert(!latch_is_halted(&latches[1]));
    ck_assert_uint_eq(latches[0].state, 0);
}

START_TEST(kick_beyond_the_last_vcpu_touches_nothing)
{
    struct latch latches[2] = {0};

    latch_kick(latches, 1, 1);
    ck_assert_uint_eq(latches[0].state | latches[1].state, 0);
}

START_TEST(guest_addresses_are_checked)
{
    uint8_t memory[16];
    struct vm vm = {.memory = memory, .memory_bytes = sizeof memory};

    ck_assert_ptr_eq(vm_pointer(&vm, 8, 8), memory + 8);
    ck_assert_ptr_null(vm_pointer(&vm, 9, 8));
    ck_assert_ptr_null(vm_pointer(&vm, UINT64_MAX, 2));
    ck_assert_ptr_null(vm_pointer(&vm, 2, SIZE_MAX));
}

START_TEST(image_of_another_abi_version_is_refused)
{
    struct abi_header header = {ABI_MAGIC, ABI_VERSION + 1, 0};
    struct vm_config config = {.image = &header, .image_bytes = sizeof header, .vcpus = 1};
    struct error error;
    struct vm vm;

    ck_assert(!vm_create(&vm, &host.kvm, &config, &error));
    assert_contains(error.text, "ABI version");
}

/* An image of one instruction, with no descriptor tables. */
static enum vcpu_event run_code(uint16_t code, bool stop_first, struct error *error)
{
    struct {
        struct abi_header header;
        uint16_t code;
    } image = {{ABI_MAGIC, ABI_VERSION, ABI_IMAGE_BASE + sizeof(struct abi_header)}, code};
    struct vm_config config = {.image = &image, .image_bytes = sizeof image, .vcpus = 1};
    struct vm vm;

    ck_assert(vm_create(&vm, &host.kvm, &config, error));
    if (stop_first) {
        vcpu_stop(vm.vcpus);
        vm.vcpus->stopping = 0; /* as if the signal had come just after the loop's check */
        ck_assert_int_eq(ioctl(vm.vcpus->fd, KVM_RUN, 0), -1);
        ck_assert_int_eq(errno, EINTR);
        vm.vcpus->stopping = 1;
    }

    enum vcpu_event event = vcpu_run(vm.vcpus, error);

    vm_destroy(&vm);
    return event;
}

START_TEST(triple_fault_is_reported)
{
    struct error error;

    ENTER(RING0_VMM);
    ck_assert_int_eq(run_code(0x0b0f /* ud2 */, false, &error), VCPU_FAULT);
    assert_contains(error.text, "at RIP");
}

START_TEST(stop_just_before_entry_is_not_lost)
{
    struct error error;

    ENTER(RING0_VMM);
    ck_assert_int_eq(run_code(0xfeeb /* jmp $ */, true, &error), VCPU_STOPPED);
}

START_TEST(failed_read_of_a_vcpu_is_an_error)
{
    struct latch latch = {0};
    struct vm vm = {.config.kvm_wake = true, .latches = &latch};
    struct vcpu vcpu = {.vm = &vm, .fd = -1};
    struct error error;
    uint64_t rip;
    bool is_halted;

    ck_assert(!vcpu_read_rip(&vcpu, &rip, &error));
    assert_contains(error.text, "KVM_GET_REGS");
    ck_assert(!vcpu_read_halted(&vcpu, &is_halted, &error));
    assert_contains(error.text, "KVM_GET_MP_STATE");
}

START_TEST(exits_that_the_headers_lack_have_names)
{
    ck_assert_str_eq(exits_reason_name(&(struct exit_trace){.is_amd = true}, 0xa6).text,
                     "idle-halt");
}

START_TEST(known_bug_is_expected_only_before_its_fix)
{
    ck_assert(bug_is_excused(BUG_PREEMPTED_OUTSIDE_RUN, "6.1.0-59-cloud-amd64"));
    ck_assert(bug_is_excused(BUG_PREEMPTED_OUTSIDE_RUN, "6.10.14"));
    ck_assert(!bug_is_excused(BUG_PREEMPTED_OUTSIDE_RUN, "6.11.0-rc1"));
    ck_assert(!bug_is_excused(BUG_PREEMPTED_OUTSIDE_RUN, "7.0"));
    ck_assert(bug_is_excused(BUG_HIDDEN_MSR_REFUSED, "6.12.74+deb13"));
    ck_assert(!bug_is_excused(BUG_HIDDEN_MSR_REFUSED, "6.12.75+deb13"));
    ck_assert(!bug_is_excused(BUG_SAME_VCPU_BOOSTED, "6.16.12"));
    ck_assert(bug_is_excused(BUG_VIRTUAL_NMI_NOT_CLEARED, "7.3"));
    ck_assert(!bug_is_excused(BUG_KICK_LOST_ON_PAGE_IN, "6.15"));
    ck_assert(!bug_is_excused(BUG_NONE, "5.4.0"));
}

Suite *vmm_suite(void)
{
    Suite *suite = suite_create("vmm");
    TCase *tests = add_host_case(suite, "vmm");

    add_tests(tests, kicks_coalesce_and_a_closed_latch_ends_the_halt, 1);
    add_tests(tests, kick_beyond_the_last_vcpu_touches_nothing, 1);
    add_tests(tests, guest_addresses_are_checked, 1);
    add_tests(tests, image_of_another_abi_version_is_refused, 1);
    add_tests(tests, triple_fault_is_reported, 1);
    add_tests(tests, stop_just_before_entry_is_not_lost, 1);
    add_tests(tests, failed_read_of_a_vcpu_is_an_error, 1);
    add_tests(tests, exits_that_the_headers_lack_have_names, 1);
    add_tests(tests, known_bug_is_expected_only_before_its_fix, 1);
    return suite;
}
