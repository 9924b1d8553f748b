# shellcheck shell=sh
# Inside Bochs: kvm_amd on one CPU, with the pause filter.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

# Unlike Intel's PLE, it sees ring 3 too.
ple_flag_takes_effect() {
    spinvisor run --hold 100us --think 0 --duration 50ms --warmup 0 --format csv --ring 3 --ple on >out
    [ "$(field host.emulated_cpu)" = ryzen ]
    [ "$(field exits.by_reason.pause)" -gt 0 ]
    spinvisor run --hold 100us --think 0 --duration 50ms --warmup 0 --format csv --ple off >out
    [ "$(field exits.pause)" = 0 ]
    lacks out by_reason.pause
}

check ple_flag_takes_effect
check pause_count_equals_the_kernels_trace 0x77 pause
if [ -z "${TEST_FULL-}" ]; then
    check passes spinvisor smoke --require ple --only halt,ple
else
    check auto_picks_ring_0_and_the_kvm_wake kvm_amd
    check unit_tests CK_RUN_CASE exits
    check masked_sys_leaves_ple_unknown_and_off
    check smoke_passes ple,kvm-kick,stats,steal-time --strict --allow kick-lost-on-page-in
    check passes spinvisor torture --duration 1s --events migrate,pause,interrupt,nmi,restore
fi
finish
