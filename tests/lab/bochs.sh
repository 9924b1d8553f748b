# shellcheck shell=sh
# Inside Bochs: kvm_intel on one CPU, with PLE.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

short_run() {
    spinvisor run --hold 100us --think 0 --duration 50ms --warmup 0 --format csv "$@"
}

ple_flag_takes_effect() {
    short_run --ple on >out
    [ "$(field exits.pause)" -gt 0 ]
    [ "$(field exits.by_reason.PAUSE_INSTRUCTION)" -gt 0 ]
    short_run --ple off >out
    [ "$(field exits.pause)" = 0 ]
    lacks out PAUSE_INSTRUCTION
    exits 77 short_run --ple on --ring 3
    has err 'only ring 0'
}

# On one pCPU, whoever a spinner waits for is not running.
each_ple_exit_has_an_outcome() {
    short_run --vcpus 4 --stalls --interval 10ms --series series >out
    outcomes=0
    for outcome in needed other_vcpu other_task stayed; do
        outcomes=$((outcomes + $(field stalls.boosts.ple.$outcome)))
    done
    [ "$(field stalls.boosts.ple.needed)" -gt 0 ]
    [ $outcomes -le "$(field exits.pause)" ]
    [ $outcomes -ge $(($(field exits.pause) * 9 / 10)) ]
    [ "$(awk -F , '$4 == "exits.pause" { sum += $5 } END { print sum }' series)" = "$(field exits.pause)" ]
}

elastic_yields_before_ple_would_exit() {
    short_run --lock elastic --tune step-aside=off --tune quantum=0 --tune holder-spin=200us >out
    [ "$(field result.yields)" -gt 0 ]
    [ "$(field exits.pause)" = 0 ]
    short_run --lock elastic --tune step-aside=off --tune quantum=0 --tune holder-spin=inf >out
    [ "$(field result.yields)" = 0 ]
    [ "$(field exits.pause)" -gt 0 ]
}

# Which of the two it does depends on the kernel's scheduler.
elastic_ends_its_turns_with_no_lock_held() {
    short_run --lock elastic --groups vm --hold 8us --think 40us --warmup 100ms --duration 250ms --exit-reasons off >out
    ends=$(($(field result.events.rotations) + $(field result.events.steps_aside)))
    [ $ends -gt 3 ]
    [ "$(field kvm_stats.directed_yield_successful)" -ge $(($(field result.events.rotations) / 2)) ]
}

unprivileged_pause_count_is_null_and_probe_says_why() {
    chmod 666 /dev/kvm
    exits 0 su user -c 'spinvisor run --duration 10ms --warmup 0 --format csv'
    [ "$(field config.ple)" = on ]
    [ "$(field exits.pause)" = n/a ]
    exits 0 su user -c 'spinvisor probe'
    grep -q 'pause_exit_count.*permission denied' out
    grep -E 'trial_pause_exits +[1-9]' out
    smoke_passes_as_user ple --require ple
}

# As in a kernel with both vendors' KVM built in.
idle_vendors_parameters_are_not_read() {
    exits 0 unshare -m sh -ec 'cd /sys/module; mount -t tmpfs tmpfs .; cd /sys/module
        mkdir -p kvm_amd/parameters kvm_intel/parameters
        echo N >kvm_amd/parameters/avic; echo Y >kvm_intel/parameters/enable_apicv; exec spinvisor probe'
    grep -E '^apicv +(true|yes)' out
}

required_ple_fails_with_ple_gap_0() {
    rmmod kvm_intel || skip "kvm_intel is built in, so it cannot be reloaded"
    insmod /modules/*-kvm-intel.ko ple_gap=0
    exits 77 short_run --ple on
    exits 1 spinvisor smoke --require ple --only boot,ple
    grep -q '^not ok.*ring 0, kvm wake: PLE exits occur' out
    has out 'ple_gap=0'
    [ "$(grep '^not ok' out | grep -vc PLE)" = 0 ]
}

check auto_picks_ring_0_and_the_kvm_wake kvm_intel
check unit_tests CK_RUN_CASE exits
check unit_tests CK_RUN_CASE sender
check ple_flag_takes_effect
check each_ple_exit_has_an_outcome
check elastic_yields_before_ple_would_exit
check elastic_ends_its_turns_with_no_lock_held
check pause_count_equals_the_kernels_trace 40 PAUSE_INSTRUCTION
check masked_sys_leaves_ple_unknown_and_off
check idle_vendors_parameters_are_not_read
check pv_ticket_halts_and_real_hypercalls_wake_it
check unprivileged_pause_count_is_null_and_probe_says_why
check smoke_passes ple,kvm-kick,stats,steal-time --only boot,features,flush,halt,ipi,kick,ple,poll,preempted,restore,stats,steal,wake,yield
check passes spinvisor torture --duration 1s
check required_ple_fails_with_ple_gap_0
finish
