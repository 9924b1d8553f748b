#!/usr/bin/env bash
# torture's output and verdicts, with faults in our own VMM. make faults plants them in KVM.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# This host's own kernel may have the known bug.
torture() {
    spinvisor torture "${kvm[@]}" --strict --allow kick-lost-on-page-in "$@"
}

lists_without_kvm() {
    export SPINVISOR_KVM=/nonexistent
    exits 0 spinvisor torture --list
    for event in page-in async-pf migrate memslot restore new-vm; do
        grep -q "^$event  *[a-z]" out
    done
    exits 0 spinvisor torture --list --events Page-In
    [ "$(wc -l <out)" = 2 ]
}

is_tap_and_junit() {
    need_kvm
    exits 0 torture --duration 2s --seed 7 --junit junit.xml
    prove -e cat out
    has out '# seed: 7'
    grep -E '^# [1-9][0-9]* wake-ups: [1-9][0-9]* by kick, [1-9][0-9]* by lock.s kick, [1-9][0-9]* by IPI' out
    grep -E '^# [1-9][0-9]* events, [1-9][0-9]* of them between a kick and its HLT' out
    [ ! -s err ]
    [ "$(xmllint --xpath 'count(//testsuite[@name = "spinvisor torture"]/testcase)' junit.xml)" = "$(grep -c '^ok' out)" ]
    [ "$(grep -c '^ok' out)" = "$(($(spinvisor torture --list | wc -l) + 1))" ]
}

# An event passes exactly if the tally has it. One hold uses up the time, and has at most five events.
event_that_never_happened_is_a_skip() {
    need_kvm
    PLANT_SLOW_EVENTS=1 exits 0 torture --duration 100ms --events memslot,dirty-log,routing,ioeventfd,hotplug,clock,lapic
    has out '# SKIP it never happened'
    [ "$(awk '$3 ~ /^[1-9][0-9]*$/ && NF == 4 { print $2 }' out)" = "$(sed -n '/none$/d; s/^ok .* event: \([a-z-]*\)$/\1/p' out)" ]
}

# A restore has the same fault, but the APIC's write-back is the simplest event that shows it.
blames_the_right_event() {
    need_kvm
    export PLANT_FORGET_INTERRUPTS=1
    exits 1 torture --duration 60s --events new-vm,lapic,routing --junit junit.xml
    [ "$(sed -n 's/^not ok .* event: //p' out)" = lapic ]
    grep -E '^  message: "vCPU [1-4] lost wake-up [0-9]+: (IPI|paravirtual IPI|MSI|timer), ' out
    grep '^  before: "vCPU [1-4] is held before the HLT.*; lapic' out
    lacks out 'known bug'
    xmllint --xpath '//testcase[failure]/system-out' junit.xml | grep -e '--events lapic --seed'
    again=$(sed -n 's/^  command: //p' out | jq -r .)
    exits 1 eval "$again"
    grep '^not ok .* event: lapic' out
}

refused_ioctl_fails() {
    need_kvm
    PLANT_REFUSE_ROUTING=1 exits 1 torture --events routing
    grep -A 2 '^not ok .* event: routing' out | grep KVM_SET_GSI_ROUTING
}

has_begun() {
    grep -q '^# seed' out
}

suspension_is_no_lost_wake_up() {
    need_kvm
    [ ${#kvm[@]} -eq 0 ] || kvm+=(--events none)
    start torture "${kvm[@]}" --duration 3s
    wait_for has_begun
    for _ in 1 2 3; do
        sleep 0.2
        suspend_for 0.6
    done
    ended_with 0
}

interrupt_is_no_pass() {
    need_kvm
    start torture "${kvm[@]}" --duration 10m --events pause --junit junit.xml
    wait_for has_begun
    kill -INT "$pid"
    ended_with 1
    has out 'Bail out! interrupted'
    has out ' wake-ups: '
    lacks out 'event: pause'
    [ "$(xmllint --xpath 'count(//error)' junit.xml)" = 2 ]
}

ktap_has_its_plan_first() {
    need_kvm
    exits 0 torture --duration 300ms --events pause,nmi --format ktap
    [ "$(grep -v '^#' out | cut -d ' ' -f 1,2 | xargs)" = 'KTAP version 1..4 ok 1 ok 2 ok 3 ok 4' ]
}

shows_progress_on_a_terminal() {
    need_kvm
    script -qec "TERM=xterm $SPINVISOR torture ${kvm[*]} --duration 1s --events pause" out
    grep -E '\[#*\.*\] [0-9]+ events, 0:0[01] left' out
}

without_kvm() {
    export SPINVISOR_KVM=/nonexistent
    exits 77 spinvisor torture
    has out '# SKIP cannot open'
    exits 1 spinvisor torture --require kvm
    exits 4 spinvisor torture --format ktap
}

check lists_without_kvm
check is_tap_and_junit
check event_that_never_happened_is_a_skip
check blames_the_right_event
check refused_ioctl_fails
check suspension_is_no_lost_wake_up
check interrupt_is_no_pass
check ktap_has_its_plan_first
check shows_progress_on_a_terminal
check without_kvm
finish
