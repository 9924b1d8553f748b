# shellcheck shell=sh
# Inside QEMU: kvm_amd on two CPUs, with everything but PLE.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh
may_lack='has no PLE'

denied_kvm_names_its_remedy() {
    chmod 600 /dev/kvm
    exits 77 as_user spinvisor run
    has err 'join the kvm group'
}

unprivileged_user_runs_without_tracepoints() {
    chmod 666 /dev/kvm
    echo 2 >/proc/sys/kernel/perf_event_paranoid
    exits 0 as_user spinvisor run --lock pv-ticket --stalls --duration 200ms --format json
    holds '.config.wake == "kvm" and .result.ops > 0 and .exits.total > 0 and .stalls.method == "exact"'
    holds '.exits.pause == null and .exits.by_reason == null'
    exits 0 as_user spinvisor probe --format json
    holds '.features.exit_reasons.why_not | contains("permission denied")'
    exits 77 as_user spinvisor run --exit-reasons on
    smoke_passes_as_user halt,steal,poll
}

ignore_yields_targets() {
    features=/sys/kernel/debug/sched/features
    [ -f $features ] || mount -t debugfs debugfs /sys/kernel/debug
    grep -q PICK_BUDDY $features || skip "this scheduler has no PICK_BUDDY"
    echo NO_PICK_BUDDY >$features
    trap 'echo PICK_BUDDY >$features' EXIT
    named='the named vCPU runs next'
}

unmet_hint_fails_only_when_strict() {
    ignore_yields_targets
    exits 0 spinvisor smoke --only "$named" --junit junit.xml
    grep '^not ok.*# TODO [0-9]*% of 90. switches' out
    grep 'matches: .*commit 2a77e4be12cb' out
    grep '<skipped message="TODO: .*commit 2a77e4be12cb' junit.xml
    exits 1 spinvisor smoke --only "$named" --strict
    lacks out TODO
    exits 0 spinvisor smoke --only "$named" --format ktap
    lacks out 'not ok'
    has out '# SKIP up to the scheduler'
}

# No BPF scheduler is loaded: its name is a stand-in, and NO_PICK_BUDDY plays its part.
failed_yield_is_put_down_to_sched_ext() {
    ignore_yields_targets
    exits 1 unshare -m sh -ec "mount -t tmpfs tmpfs /sys/kernel; mkdir -p /sys/kernel/sched_ext/root
        echo rusty >/sys/kernel/sched_ext/root/ops; spinvisor smoke --strict --only '$named'"
    grep "where: .*sched_ext scheduler 'rusty'" out
    lacks out kvm_sched_yield
    lacks out matches
}

# A busy loop leaves a poll no reason to go on, which is no fault of KVM's.
busy_pcpu_is_no_alarm() {
    timeout 60 taskset -c 0 sh -c 'while :; do :; done' &
    trap 'kill $!' EXIT
    exits 0 spinvisor smoke --only 'boot,halt polling catches wakes'
    grep 'catches wakes # SKIP it failed, but it needs idle pCPUs.*: halt [0-9]* had a timer' out
    exits 77 spinvisor smoke --strict --only 'boot,halt polling catches wakes'
}

# A bisection would take a pass for a good kernel.
busy_pcpu_hides_no_ignored_yield() {
    ignore_yields_targets
    timeout 60 taskset -c 0 sh -c 'while :; do :; done' &
    trap 'kill $!; echo PICK_BUDDY >$features' EXIT
    exits 77 spinvisor smoke --strict --only "boot,$named"
    has out '1 could not be judged and may have failed'
}

# early_kick_agrees FEATURE HOW
early_kick_agrees() {
    exits 0 spinvisor probe --format json
    holds ".features.$1 | .available or (.why_not | contains(\"was lost\"))"
    if holds ".features.$1.available"; then status=0; else status=1; fi
    exits $status spinvisor smoke --only "an early kick survives a pause,an early kick survives a restore in $2"
    grep -q '^ok.*survives a pause$' out
}

too_many_vcpus_for_avic_is_no_alarm() {
    echo Y >avic
    mount --bind avic /sys/module/kvm_amd/parameters/avic
    trap 'umount /sys/module/kvm_amd/parameters/avic' EXIT
    export PLANT_AVIC_LIMIT=1
    exits 0 planted smoke --only 'boot,a kick reaches ids past 255'
    has out 'past 255 # SKIP kvm_amd has avic=1'
    exits 77 planted run --vcpus 256
    has err 'AVIC cannot address 256 vCPUs'
}

stalls_are_exact_with_little_locked_memory() {
    limit=/proc/sys/kernel/perf_event_mlock_kb
    before=$(cat $limit)
    trap 'echo "$before" >$limit' EXIT
    echo 100 >$limit
    exits 0 as_user 'ulimit -l 0; spinvisor run --lock tas --stalls --duration 50ms --format json'
    holds '.stalls.method == "exact"'
}

# KVM kicks every vCPU 100 ms after the first one runs, and this check is then under way.
kvms_own_kick_is_no_alarm() {
    passes env PLANT_SLOW_REQUESTS=1 planted smoke --only 'statistics count wakes and port I/O'
}

halt_poll_leaves_the_hosts_setting_alone() {
    before=$(cat /sys/module/kvm/parameters/halt_poll_ns)
    exits 0 spinvisor run --lock pv-ticket --spin 0 --hold 100us --think 0 --halt-poll 0 --duration 200ms --format json
    holds '.exits.halt > 0 and .kvm_stats.halt_attempted_poll == 0 and .config.halt_poll_ns == 0'
    [ "$(cat /sys/module/kvm/parameters/halt_poll_ns)" = "$before" ]
}

tick_flag_delivers_ticks() {
    exits 0 spinvisor run --lock pv-qspinlock --tick 250 --duration 300ms --format json
    holds '.result.ticks > 0'
    exits 77 spinvisor run --tick 250 --wake vmm
}

# With no stepping aside and no rotation, holders are preempted often enough to count.
elastics_yields_are_directed_and_succeed() {
    exits 0 spinvisor run --lock elastic --tune step-aside=off --tune quantum=0 --hold 20us --think 20us --ratio 3 --exit-reasons off --format json
    holds '.result.yields > 20 and .result.events.rotations == 0'
    holds '.kvm_stats.directed_yield_successful > .result.yields / 2'
}

ple_on_is_refused_without_a_pause_filter() {
    [ "$(cat /sys/module/kvm_amd/parameters/pause_filter_count)" = 0 ] || skip "this host has PLE"
    exits 77 spinvisor run --ple on
    has err pause_filter_count=0
}

check auto_picks_ring_0_and_the_kvm_wake kvm_amd
[ -n "${IS_SPARED-}" ] || check unit_tests CK_RUN_SUITE hardware
check pv_ticket_halts_and_real_hypercalls_wake_it
check halt_poll_leaves_the_hosts_setting_alone
check tick_flag_delivers_ticks
check elastics_yields_are_directed_and_succeed
check ple_on_is_refused_without_a_pause_filter
check smoke_passes kvm-kick,stats,steal-time
if [ -z "${IS_SPARED-}" ]; then
    check unmet_hint_fails_only_when_strict
    check failed_yield_is_put_down_to_sched_ext
    check busy_pcpu_is_no_alarm
    check busy_pcpu_hides_no_ignored_yield
    check early_kick_agrees early_kick_in_place place
    check early_kick_agrees early_kick_in_new_vm 'a new VM'
    check too_many_vcpus_for_avic_is_no_alarm
fi
check kvms_own_kick_is_no_alarm
check denied_kvm_names_its_remedy
check unprivileged_user_runs_without_tracepoints
check stalls_are_exact_with_little_locked_memory
finish
