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

auto_picks_ring_0_and_the_kvm_wake() {
    exits 0 spinvisor run --duration 20ms --warmup 0 --format json
    holds ".config.ring == 0 and .config.wake == \"kvm\" and .host.kvm_backend == \"$1\""
}

# Under Bochs each start of jq takes several seconds, so a test makes do with one.
pv_ticket_halts_and_real_hypercalls_wake_it() {
    exits 0 spinvisor run --lock pv-ticket --vcpus 3 --spin 16spins --hold 100us --think 0 \
        --duration 200ms --warmup 0 --format json
    holds '.result.halts > 3 and .result.kicks > 3 and .result.kick_to_wake_ns > 0
        and (.kvm_stats.hypercalls - .result.kicks | fabs <= 3)
        and (.kvm_stats.halt_exits - .result.halts | fabs <= 3)
        and .exits.io == 0 and .exits.userspace <= 6'
}

# passes COMMAND...: one that runs smoke.
passes() {
    exits 0 "$@" || {
        grep -A 4 '^not ok' out >&4
        return 1
    }
    grep -E '# TODO|^#' out >&4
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
