#!/usr/bin/env bash
# smoke's output and verdicts, with faults in our own VMM. make faults plants them in KVM.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# Under an emulator, it is left to the lab to run every check.
is_tap_and_junit() {
    need_kvm
    locks=$(names locks | tr , ' ')
    if [ ${#kvm[@]} -gt 0 ]; then
        locks=tas
        kvm+=(--only "boot,ple,halt polling catches wakes,tas excludes and makes progress at ratio 2")
    fi
    exits 0 spinvisor smoke "${kvm[@]}" --junit junit.xml
    [ "$(head -n 1 out)" = 'TAP version 13' ]
    prove -e cat out
    lacks out 'an early kick survives a pause'
    for lock in $locks; do
        has out "ring 3, vmm wake: $lock excludes and makes progress at ratio 2"
    done
    [ "$(xmllint --xpath 'count(//testcase)' junit.xml)" = "$(grep -cE '^(not )?ok' out)" ]
    [ "$(xmllint --xpath 'count(//skipped)' junit.xml)" = "$(grep -cE '# SKIP .|^not ok.*# TODO' out)" ]
}

begins_with_what_it_ran_on() {
    need_kvm
    exits 0 spinvisor smoke "${kvm[@]}" --only host
    sed '/^ok/,$d' out >heading
    has heading "# processor: $(probed .host.cpu_model | jq -r .)"
    has heading "# Linux: $(probed .host.kernel | jq -r .) "
    if probed .host.nested; then has heading '# nested: yes, under '; else has heading '# nested: no'; fi
}

lists_without_kvm() {
    SPINVISOR_KVM=/nonexistent exits 0 spinvisor smoke --list
    for kind in kick halt yield steal preempted poll ipi flush ple stats wake restore features findings; do
        grep -q "^$kind " out
    done
    for name in boot 'every vCPU runs' 'HLT blocks' 'a kick wakes' 'a kick before HLT is kept' 'directed yield' \
        'steal time grows under overcommit' 'statistics move' 'PLE exits occur' 'PLE exits stop when disabled' 'broken is caught'; do
        has out "  $name  "
    done
}

only_takes_kinds_and_names() {
    need_kvm
    exits 0 spinvisor smoke "${kvm[@]}" --only 'BOOT,hlt blocks'
    [ "$(sed -n 's/^ok [^:]*: //p' out | LC_ALL=C sort -u | paste -s -d ,)" = 'HLT blocks,KVM is usable,boot,every vCPU runs' ]
}

# On software KVM, which has no hypercalls, the VMM sends those kicks.
kvms_own_kick_is_checked_everywhere() {
    need_kvm
    exits 0 spinvisor smoke "${kvm[@]}" --only 'a kick wakes,a kick before HLT is kept,a kick wakes nobody else'
    [ "$(grep -c '^ok.*ring 0, kvm wake: [^#]*$' out)" = 3 ]
}

# The task takes too little time to make the pCPU busy, but it ends every long poll.
brief_task_is_no_fault_of_halt_polling() {
    spinvisor probe >/dev/null 2>&1 || skip "the task would not run on the emulator's pCPU"
    cpu=$(quick run --pcpus 1 --format json | jq -r .config.cpu_list)
    taskset -c "$cpu" perl -e 'select undef, undef, undef, 0.002 for 1 .. 30000' &
    brief=$!
    trap 'kill $brief' EXIT
    exits 0 spinvisor smoke --only 'boot,halt polling catches wakes'
    has out 'ring 0, kvm wake: halt polling catches wakes'
}

requires() {
    need_kvm
    probed .features.ple.available && skip "this host has PLE"
    exits 1 spinvisor smoke "${kvm[@]}" --require PLE --only "$1"
    grep -q '^not ok.*PLE exits occur' out
}

# What runs only for a requirement's sake does not count as what was asked for.
all_skipped_is_no_pass() {
    need_kvm
    probed .features.ple.available && skip "this host has PLE"
    exits 77 spinvisor smoke "${kvm[@]}" --only ple "$@"
    has err 'every selected check was skipped'
    [ $# -eq 0 ] || grep -q '^ok.*statistics move$' out
}

has_begun_its_checks() {
    grep -q '^ok.*wake: boot' out
}

# ended_by SIGNAL STATUS CONDITION: on the JUnit file. An emulated command gets SIGINT.
ended_by() {
    need_kvm
    echo '<testsuites><testsuite><testcase/></testsuite></testsuites>' >junit.xml
    PLANT_SLOW_REQUESTS=1 start smoke "${kvm[@]}" --junit junit.xml
    wait_for has_begun_its_checks
    kill "-$1" "$pid"
    ended_with "$2"
    [ "$(xmllint --xpath "count(//error) = //testsuite/@errors and $3" junit.xml)" = true ]
}

# with_suspensions COUNT: of the first session with a request in it, and of its repeats.
with_suspensions() {
    PLANT_SUSPENSIONS=$1 spinvisor smoke "${kvm[@]}" --only 'HLT blocks' --junit junit.xml
}

suspended_check_is_tried_again() {
    need_kvm
    exits 0 with_suspensions 2
    has out 'HLT blocks was tried again: this process was suspended'
    lacks out 'not ok'
    prove -e cat out
}

check_that_is_always_suspended_is_no_verdict() {
    need_kvm
    exits 77 with_suspensions 3
    has out 'Bail out! 1 check could not be run: this process was suspended'
    lacks out 'not ok'
    [ "$(xmllint --xpath 'count(//error)' junit.xml)" = 1 ]
}

without_kvm() {
    export SPINVISOR_KVM=/nonexistent
    exits 77 spinvisor smoke
    has out '# SKIP cannot open'
    prove -e cat out
    exits 1 spinvisor smoke --require stats --junit junit.xml
    [ "$(xmllint --xpath 'count(//failure)' junit.xml)" = 1 ]
}

# is_ktap: the file out has its plan first, a result for each number, and otherwise only comments.
is_ktap() {
    [ "$(head -n 1 out)" = 'KTAP version 1' ]
    [ "$(sed -nE '1d; /^#/d; s/^(not )?ok ([0-9]+) .*/\2/; p' out | xargs)" = "1..$1 $(seq -s ' ' "$1")" ]
}

ktap_has_kselftests_statuses() {
    need_kvm
    exits 0 spinvisor smoke "${kvm[@]}" --format ktap --only 'boot,HLT blocks'
    is_ktap "$(grep -c '^ok' out)"
    PLANT_SKIP_HALTS=1 exits 1 spinvisor smoke "${kvm[@]}" --format ktap --only 'HLT blocks'
    is_ktap "$(grep -cE '^(not )?ok' out)"
    grep -B 3 '^not ok.*ring 3, vmm wake: HLT blocks$' out | grep '^# message: '
    PLANT_NO_BOOT=3 exits 1 spinvisor smoke "${kvm[@]}" --format ktap --only boot
    is_ktap "$(grep -cE '^(not )?ok' out)"
    grep '^not ok.*# ERROR such a guest did not boot' out
    exits 1 spinvisor smoke --format ktap --only kik
    SPINVISOR_KVM=/nonexistent exits 4 spinvisor smoke --format ktap
    is_ktap 1
}

ktap_skips_without_an_emulator() {
    need_cached_kernel
    stand_in qemu-system-x86_64 'exit 1'
    exits 4 spinvisor smoke --emulate --format ktap
    [ "$(cut -c 1-11 out | xargs)" = 'KTAP versio 1..0 # SKIP' ]
}

# notices VARIABLE=VALUE CHECK SEEN
notices() {
    need_kvm
    export "${1?}"
    exits 1 spinvisor smoke "${kvm[@]}" --only "boot,$2" --junit junit.xml
    grep -A 4 "^not ok.*ring 3, vmm wake: $2\$" out >failure
    grep "message: .*$3" failure
    has failure '  expected: "'
    has failure '  where: "'
    grep -q '^ok.*ring 0, vmm wake: boot' out
    prove -e cat out | grep 'Result: FAIL'
    xmllint --xpath '//failure/@message' junit.xml | grep "expected: .*; seen: .*$3.*; where: ."
}

mode_that_does_not_boot_fails_once() {
    need_kvm
    PLANT_NO_BOOT=3 exits 1 spinvisor smoke "${kvm[@]}" --only boot,steal --junit junit.xml
    [ "$(xmllint --xpath 'count(//testcase[@classname = "ring 3, vmm wake"]/error)' junit.xml)" = 2 ]
    [ "$(grep -c 'ring 3, vmm wake' out)" = 1 ]
    has out 'the guest did not boot'
}

host_that_boots_nothing_is_no_skip() {
    need_kvm
    PLANT_NO_BOOT=03 exits 1 spinvisor smoke "${kvm[@]}"
    grep -q '^not ok 1 - host: KVM is usable' out
}

retry_is_told_with_what_was_seen() {
    need_kvm
    PLANT_DROP_FIRST_YIELDS=1 exits 0 spinvisor smoke "${kvm[@]}" --only 'directed yield' --junit junit.xml
    grep '^# ring 0, vmm wake: directed yield was tried again: it took a median of [0-9]' out
    grep '^# [0-9]* passed only when tried again' out
    prove -e cat out
    xmllint --xpath '//system-err' junit.xml | grep 'it took a median of'
}

# This check may be tried again, and a second try would pass.
exception_is_never_retried_away() {
    need_kvm
    PLANT_ONE_EXCEPTION=1 exits 1 spinvisor smoke "${kvm[@]}" --only 'statistics show who sleeps'
    has out 'a planted exception'
    lacks out 'tried again'
}

refused_lapic_is_a_failure() {
    need_kvm
    PLANT_REFUSE_LAPIC=1 exits 1 spinvisor smoke "${kvm[@]}" --only host
    grep -A 2 '^not ok 2 - host: KVM serves HLT' out | grep KVM_CAP_SPLIT_IRQCHIP
}

# limit_is_named_and_kvm_not_blamed OPTION VALUE STATUS: the sanitizers need more than any such limit allows.
limit_is_named_and_kvm_not_blamed() {
    spinvisor probe >/dev/null 2>&1 || skip "the limit would not reach into the emulator"
    exits "$3" bash -c "ulimit $1 $2"'; exec "$@"' - "$BUILT/spinvisor" smoke --only 'boot,a kick reaches ids past 255'
    grep "# SKIP .*ulimit $1" out
    lacks out 'not ok'
}

# mistake_leaves_no_green_junit COMMAND FLAG...
mistake_leaves_no_green_junit() {
    echo '<testsuites><testsuite><testcase/></testsuite></testsuites>' >junit.xml
    exits 2 spinvisor "$@" --junit junit.xml
    [ "$(xmllint --xpath 'count(//testcase) = 1 and count(//error) = 1' junit.xml)" = true ]
    [ "spinvisor: $(xmllint --xpath 'string(//error/@message)' junit.xml)" = "$(cat err)" ]
}

killed_test_leaves_an_error_in_a_new_file() {
    need_kvm
    PLANT_SLOW_REQUESTS=1 start smoke "${kvm[@]}" --junit junit.xml
    wait_for has_begun_its_checks
    kill -KILL "$pid"
    ended_with 137
    [ "$(xmllint --xpath 'count(//testcase) = 1 and count(//error) = 1' junit.xml)" = true ]
}

check is_tap_and_junit
check begins_with_what_it_ran_on
check lists_without_kvm
check only_takes_kinds_and_names
check kvms_own_kick_is_checked_everywhere
check brief_task_is_no_fault_of_halt_polling
check requires ple
check requires boot
check all_skipped_is_no_pass
check all_skipped_is_no_pass --require stats
check ended_by TERM 1 'count(//error) > 20 and count(//testcase[not(*)]) > 0'
check ended_by KILL 137 'count(//testcase) = 1 and count(//error) = 1'
check suspended_check_is_tried_again
check check_that_is_always_suspended_is_no_verdict
check without_kvm
check ktap_has_kselftests_statuses
check ktap_skips_without_an_emulator
check notices PLANT_DROP_KICKS=1 'a kick wakes' 'no kick pending.*vCPU 1 is halted'
check notices PLANT_SKIP_HALTS=1 'HLT blocks' 'checks/halt.c:[0-9]*: expected'
check notices PLANT_DROP_YIELDS=1 'directed yield' 'it took a median of'
check notices PLANT_BLIND_AUDIT=1 'broken is caught' 'no violation was seen'
check mode_that_does_not_boot_fails_once
check host_that_boots_nothing_is_no_skip
check retry_is_told_with_what_was_seen
check exception_is_never_retried_away
check refused_lapic_is_a_failure
check limit_is_named_and_kvm_not_blamed -n 256 0
check limit_is_named_and_kvm_not_blamed -v 60000 0
check limit_is_named_and_kvm_not_blamed -n 20 77
check mistake_leaves_no_green_junit smoke --only bot
check mistake_leaves_no_green_junit smoke --no-such-flag
check mistake_leaves_no_green_junit torture --duration soon
check killed_test_leaves_an_error_in_a_new_file
finish
