# shellcheck shell=sh
# What the two labs share.

export TEST_VERBOSE=1
# shellcheck source=tests/support/check.sh
. /check.sh

load() {
    module=$1
    shift
    [ ! -s "/modules/$module.ko" ] || insmod "/modules/$module.ko" "$@"
}

load_kvm() {
    for name in irqbypass ccp kvm "$1"; do
        load "$name"
    done
}

# unit_tests VARIABLE NAME: one of Check's suites or cases, with its totals on the console.
unit_tests() {
    env "$1=$2" unit >out 2>&1 || {
        cat out >/dev/console
        return 1
    }
    grep -E '^skipped|passed' out >/dev/console
}

auto_picks_ring_0_and_the_kvm_wake() {
    exits 0 spinvisor run --duration 20ms --warmup 0 --format json
    holds ".config.ring == 0 and .config.wake == \"kvm\" and .host.kvm_backend == \"$1\""
}

pv_ticket_halts_and_real_hypercalls_wake_it() {
    exits 0 spinvisor run --lock pv-ticket --vcpus 3 --spin 16spins --hold 100us --think 0 \
        --duration 200ms --warmup 0 --format json
    holds '.result.halts > 3 and .result.kicks > 3 and .result.kick_to_wake_ns > 0'
    holds '.kvm_stats.hypercalls - .result.kicks | fabs <= 3'
    holds '.kvm_stats.halt_exits - .result.halts | fabs <= 3'
    holds '.exits.io == 0 and .exits.userspace <= 6'
}

smoke_passes() {
    exits 0 spinvisor smoke --require "$1"
    has out 'ring 3, kvm wake: a kick wakes'
    tail -n 1 out >/dev/console
}
