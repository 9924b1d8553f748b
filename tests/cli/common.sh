# shellcheck shell=bash
# What the command-line tests share. $SPINVISOR is the sanitized build with the planted faults.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
export sample=$root/tests/data/schema-1.jsonl
export hostile=$'=1+1 <script>alert(1)</script> | `touch pwned` $(touch pwned) \'"\\ é\n\033[31m'

# shellcheck source=tests/support/check.sh
. "$root/tests/support/check.sh"

spinvisor() {
    timeout -k 5 120 "$SPINVISOR" "$@"
}

# A short run or sweep, on host threads so that it needs no KVM.
quick() {
    spinvisor "$1" --native --duration 10ms --warmup 0 "${@:2}"
}

# An emulated machine gets the build without sanitizers, which would take minutes there. A test's own build stays.
need_emulator() {
    [ "$SPINVISOR" != "$BUILT/asan/planted" ] || SPINVISOR=$BUILT/test/planted
    complaint=$("$SPINVISOR" probe --emulate --kernel /dev/null 2>&1) || [ $? -ne 77 ] || skip "$complaint"
}

# Sets $kernel to the image in $cached. Emulators then keep their files in tmp.
# shellcheck disable=SC2034
need_cached_kernel() {
    need_emulator
    cached=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/default
    [ -f "$cached/packages" ] || skip "make setup has cached no kernel"
    kernel=$(find "$cached" -type f -name 'vmlinuz*' -print -quit)
    mkdir tmp
    export TMPDIR=$PWD/tmp
}

leaves_nothing() {
    [ -z "$(ls -A tmp)" ]
    if pgrep -f "qemu-system.*rdinit=/spinvisor-init" | xargs -I {} readlink /proc/{}/cwd | grep -F "$PWD/tmp"; then return 1; fi
}

# The fenced block that follows this text in a page of the docs.
example() {
    awk -v mark="$2" 'index($0, mark) { found = 1 } found && /^```/ { if (inside++) exit; next } inside' "$root/docs/$1"
}

# stand_in NAME SCRIPT: a program that comes first on the PATH.
stand_in() {
    mkdir -p bin
    printf '#!/bin/sh\n%s\n' "$2" >"bin/$1"
    chmod +x "bin/$1"
    PATH=$PWD/bin:$PATH
}

# Sets $kvm to the flags that give a command a KVM: none, or on a host without one, --emulate.
# shellcheck disable=SC2034
need_kvm() {
    kvm=()
    "$SPINVISOR" probe >/dev/null 2>&1 && return
    need_emulator
    kvm=(--emulate)
}

# probed FILTER: on the facts of that KVM, which are kept because a probe may cost a boot.
probed() {
    [ -s "$scratch/facts" ] || spinvisor probe "${kvm[@]}" --format json >"$scratch/facts"
    jq -e "$1" "$scratch/facts"
}

# names locks|workloads: a comma list of those that are not wrong on purpose.
names() {
    "$BUILT/spinvisor" list --format json | jq -r "[.$1[] | select(.faulty | not).name] | join(\",\")"
}

# start ARGUMENT...: in the background, with its id in $pid.
start() {
    "$SPINVISOR" "$@" >out 2>err &
    pid=$!
    trap 'kill -KILL $pid 2>/dev/null || true' EXIT
}

# wait_for COMMAND...: until it succeeds, for at most a minute.
wait_for() {
    local try
    for try in $(seq 1200); do
        "$@" && return
        sleep 0.05
    done
    echo "gave up after $try tries"
    return 1
}

# ended_with STATUS: for the command that start began.
ended_with() {
    local status=0
    wait "$pid" || status=$?
    trap - EXIT
    [ "$status" -eq "$1" ]
}

# The vCPUs sleep until they are released, so CPU time shows that the run has begun.
vcpus_have_run() {
    [ "$(cat "/proc/$pid"/task/*/stat | awk -v main="$pid" '$1 != main { ticks += $14 + $15 } END { print ticks + 0 }')" -ge 3 ]
}

# suspend_for SECONDS: the command that start began.
suspend_for() {
    kill -STOP "$pid"
    sleep "$1"
    kill -CONT "$pid"
}

has_lines() {
    [ -f "$1" ] && [ "$(wc -l <"$1")" -ge "$2" ]
}
