# shellcheck shell=sh
# Inside an emulator: smoke on hardware.sh's imitations, alone and with a fault. Usage: imitated.sh qemu|bochs
# FAULT_NAMES has the faults of list.sh, in order.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh
parameters=/sys/module/kvm/parameters
KINDS=halt,wake,kick,ipi,restore,stats

# with FEATURE...: KVM has these, and no fault.
with() {
    echo 0 >$parameters/fault
    for feature in "$parameters"/imitate_*; do
        case " $* " in *" ${feature##*imitate_} "*) echo Y ;; *) echo N ;; esac >"$feature"
    done
}

# showing PARAMETER COMMAND...: where kvm_amd shows that parameter as on.
showing() {
    echo Y >on
    # shellcheck disable=SC2016 # the inner shell's variables
    unshare -m sh -ec 'mount --bind on "/sys/module/kvm_amd/parameters/$0"; exec "$@"' "$@"
}

# has_only_bugs NAME...: the file out ends with just these.
has_only_bugs() {
    lacks out 'not ok'
    [ "$(sed -n 's/^# known bug \([a-z-]*\):.*/\1/p' out | xargs)" = "$*" ]
}

# fails CHECK...: with no known bug to excuse it.
fails() {
    for name; do
        grep "^not ok.*: $name\$" out
    done
    lacks out 'known bug'
}

virtual_nmis_raise_no_alarm() {
    with vnmi
    passes showing vnmi spinvisor smoke --strict --only $KINDS
    has_only_bugs virtual-nmi-not-cleared virtual-nmi-ends-no-halt
    grep '^# kvm_amd has on:.* vnmi' out
}

the_same_gaps_fail_without_virtual_nmis() {
    with vnmi
    exits 1 spinvisor smoke --only wake,restore
    fails 'unblocking an NMI ends a halt' 'a restore in place repeats no NMI' 'the VMM can withdraw a pending NMI'
}

idle_hlt_raises_no_alarm() {
    with vnmi idle_hlt
    exits 1 showing vnmi spinvisor smoke --only 'a blocked NMI waits'
    PLANT_HOST=idle-hlt passes showing vnmi planted smoke --strict --only $KINDS
    lacks out 'not ok'
    has out ', with idle HLT'
}

avic_raises_no_alarm() {
    with avic
    passes showing avic spinvisor smoke --strict --only $KINDS
    has_only_bugs avic-broadcast-wakes-nobody
    exits 1 spinvisor smoke --only ipi,stats
    fails 'a logical broadcast ends halts' 'statistics count interrupts'
}

ipi_virtualization_raises_no_alarm() {
    with ipiv
    passes spinvisor smoke --strict --only $KINDS
    has_only_bugs
}

# is_caught_with FEATURE FAULT CHECK
is_caught_with() {
    with "$1"
    with_fault "$2"
    exits 1 spinvisor smoke --strict --only "$3"
    grep "^not ok.*: $3" out
}

# No round can count if the byte is never set.
dirty_log_is_not_passed_untested() {
    with nothing
    with_fault preempted-never-set
    exits 77 spinvisor smoke --only 'the dirty log has the preempted byte'
    has out 'the preempted byte # SKIP'
    has out 'every round'
}

torture_raises_no_alarm() {
    with "$@"
    passes spinvisor torture --strict --duration 15s
}

old_apicv_is_excused_only_on_an_old_kernel() {
    with old_apicv
    PLANT_HOST='apicv old-number old-kvm' passes planted smoke --strict --only restore
    has_only_bugs icr-destination-lost
    PLANT_HOST=apicv exits 1 planted smoke --only "an IPI's destination survives a restore"
}

# RHEL 9 calls itself Linux 5.14.
old_number_excuses_no_new_kvm() {
    with
    with_fault two-nmis-saved-as-one
    only='boot,two pending NMIs survive a restore'
    PLANT_HOST='old-number old-kvm' passes planted smoke --strict --only "$only"
    has_only_bugs second-nmi-lost
    PLANT_HOST=old-number passes planted smoke --only "$only"
    has out "# TODO this KVM is as new as Linux 6.11's"
    PLANT_HOST=old-number exits 1 planted smoke --strict --only "$only"
}

late_poll_limit_is_caught_without_shrinking() {
    echo 0 >$parameters/halt_poll_ns_shrink
    is_caught_with nothing poll-limit-late "a poll stops at the VM's limit"
    has out 'known bug poll-limit-late'
}

boosts_with_avic_raise_no_alarm() {
    with avic
    passes spinvisor smoke --strict --only 'PLE boosts each vCPU in turn'
}

# The faults play a hypervisor that offers the filter, and then gives no exits or a fixed count.
other_hypervisors_pause_filter_raises_no_alarm() {
    with
    with_fault pause-filter-never-armed
    PLANT_HOST=hyper-v passes planted smoke --strict --only boot,ple
    has out 'PLE exits occur # SKIP the hypervisor under this host offers PLE, but a trial took no exit'
    with_fault pause-count-never-grows
    PLANT_HOST=hyper-v passes planted smoke --strict --only ple
    has out 'the PLE window grows # SKIP this host is a guest on AMD'
}

if [ "$1" = qemu ]; then
    check virtual_nmis_raise_no_alarm
    check the_same_gaps_fail_without_virtual_nmis
    check idle_hlt_raises_no_alarm
    check avic_raises_no_alarm
    check ipi_virtualization_raises_no_alarm
    check is_caught_with ipiv halt-ignores-cli 'an interrupt that CLI masks ends no halt'
    check is_caught_with ipiv blocked-priority-class-ends-halt 'an interrupt that is in service ends no halt'
    check is_caught_with ipiv kick-sends-no-host-ipi 'an NMI interrupts a vCPU on another pCPU'
    check torture_raises_no_alarm vnmi idle_hlt avic
    check torture_raises_no_alarm ipiv
    check old_apicv_is_excused_only_on_an_old_kernel
    check old_number_excuses_no_new_kvm
    check dirty_log_is_not_passed_untested
else
    check late_poll_limit_is_caught_without_shrinking
    check boosts_with_avic_raise_no_alarm
    check is_caught_with avic ple-boosts-the-same-vcpu 'PLE boosts each vCPU in turn'
    check other_hypervisors_pause_filter_raises_no_alarm
fi
finish
