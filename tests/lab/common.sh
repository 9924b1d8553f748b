# shellcheck shell=sh
# What the scripts that run inside the emulators share.

/bin/busybox --install -s /bin
mkdir -p /etc
echo 'user:x:1000:1000::/tmp:/bin/sh' >/etc/passwd
exec 4>&1 # for what a test has to tell
export TEST_VERBOSE=1
# shellcheck source=tests/support/check.sh
. /bin/check.sh

as_user() {
    su user -c "$*"
}

# unit_tests VARIABLE NAME: one of Check's suites or cases. Only PLE may be missing, and only on AMD.
unit_tests() {
    env "$1=$2" unit >out 2>&1 || {
        sed 's/^/    /' out >&4 # indented, or its skips would be counted as this script's
        return 1
    }
    grep '^skipped' out | grep -v "${may_lack-^$}" && return 1
    sed -n "s/^[0-9]* passed/$2: &/p" out >&4
}

# field NAME: of the CSV record in the file out. It stands in for jq, which takes seconds to start under Bochs.
field() {
    sed 's/"[^"]*"//g' out | awk -F , -v name="$1" '
        NR == 1 { for (i = 1; i <= NF; i++) if ($i == name) column = i }
        NR == 2 { print column ? $column : "missing" }'
}

# are_within DISTANCE FIELD FIELD
are_within() {
    first=$(field "$2") second=$(field "$3")
    [ "$first" -ge 0 ]
    [ "$second" -ge $((first - $1)) ]
    [ "$second" -le $((first + $1)) ]
}

auto_picks_ring_0_and_the_kvm_wake() {
    exits 0 spinvisor run --duration 20ms --warmup 0 --format csv
    [ "$(field config.ring)" = 0 ]
    [ "$(field config.wake)" = kvm ]
    [ "$(field host.kvm_backend)" = "$1" ]
}

pv_ticket_halts_and_real_hypercalls_wake_it() {
    exits 0 spinvisor run --lock pv-ticket --vcpus 3 --spin 16spins --hold 100us --think 0 \
        --duration 200ms --warmup 0 --format csv
    [ "$(field result.halts)" -gt 3 ]
    [ "$(field result.kicks)" -gt 3 ]
    [ "$(field result.kick_to_wake_ns | cut -d . -f 1)" -gt 0 ]
    are_within 3 kvm_stats.hypercalls result.kicks
    are_within 3 kvm_stats.halt_exits result.halts
    [ "$(field exits.io)" = 0 ]
    [ "$(field exits.userspace)" -le 6 ]
}

# pause_count_equals_the_kernels_trace EXIT_CODE EXIT_NAME
# Another VM takes PLE exits all the while, and must not be counted.
pause_count_equals_the_kernels_trace() {
    tracing=/sys/kernel/tracing
    echo "exit_reason == $1" >$tracing/events/kvm/kvm_exit/filter
    echo 1 >$tracing/events/kvm/kvm_exit/enable
    spinvisor run --hold 100us --think 0 --duration 10m >/dev/null &
    other=$!
    until grep -q spinvisor $tracing/trace; do sleep 0.1; done
    unit_tests CK_RUN_CASE pause-count
    kill $other
    wait $other || true
    echo 0 >$tracing/events/kvm/kvm_exit/enable
    traced=$(grep -c "^ *unit-.*reason $2" $tracing/trace)
    echo "the kernel traced $traced; we counted $(grep 'pause exits' out)" >&4
    grep -qx "pause exits: $traced" out
}

without_sys() {
    unshare -m sh -ec 'mount -t tmpfs tmpfs /sys; exec spinvisor "$@"' - "$@"
}

# The kernel's own trace, still filtered as above, shows that PLE really was off.
masked_sys_leaves_ple_unknown_and_off() {
    tracing=/sys/kernel/tracing
    : >$tracing/trace
    echo 1 >$tracing/events/kvm/kvm_exit/enable
    exits 0 without_sys run --ple off --hold 100us --think 0 --duration 50ms --warmup 0 --format csv
    echo 0 >$tracing/events/kvm/kvm_exit/enable
    [ "$(field host.ple)" = n/a ]
    lacks $tracing/trace kvm_exit
    exits 77 without_sys run --ple on
    has err 'PLE is unknown'
    exits 0 without_sys probe
    grep '^ple  *unknown: ' out
    lacks out '=0'
}

# passes COMMAND...: one that runs smoke.
passes() {
    exits 0 "$@" || {
        grep -A 5 '^not ok' out >&4
        return 1
    }
    grep -E '# TODO|^# [0-9]' out >&4
}

# smoke_passes FEATURES FLAG...
smoke_passes() {
    passes spinvisor smoke --require "$@"
    has out 'ring 3, kvm wake: a kick wakes'
}

# smoke_passes_as_user KINDS FLAG...
smoke_passes_as_user() {
    passes as_user spinvisor smoke --only "$@"
}

# with_fault NAME: for the KVM of make faults. FAULT_NAMES has its faults, in order.
with_fault() {
    echo "$FAULT_NAMES" | tr ' ' '\n' | grep -nx "$1" | cut -d : -f 1 | grep . >/sys/module/kvm/parameters/fault
}
