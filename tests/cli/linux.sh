#!/usr/bin/env bash
# make LINUX=TREE: the build, the runs and the records. patches.sh has the explorer and the model.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/trees.sh
. "$(dirname "$0")/trees.sh"

# sweeps FILTER FLAG...: the filter must hold for the array of the records.
sweeps() {
    rm -f records
    exits 0 spinvisor sweep --repeat 1 --duration 100ms --warmup 0 -o records "${@:2}"
    jq -s . records >out
    holds 'all(.status == "ok" and .result.ops > 0) and ('"$1)"
}

state_of() {
    find "$1" -printf '%p %s %T@ %C@\n' | sort
}

# Two VMs on host threads share a process, and must not share the table of halted heads.
tree_builds_and_runs() {
    copy_tree "the tree's \$name" "$1"
    state_of the* >before
    exits 0 build LINUX="$PWD/the tree's \$\$name"
    [ ! -s err ]
    state_of the* | cmp - before
    version=$(sed -n 's/.*=\([0-9.]*\).*/\1/p' the*/packages)
    sweeps 'all(.config.lock_source | .version == "'"$version"'" and (.hash | test("^[0-9a-f]{12}$")))
        and (map(select(.config.lock == "linux-qspinlock").result) | all(.halts == 0 and .events.lock_slowpath > 0 and (.events | has("pv_wait_node") | not)))
        and (map(select(.config.lock == "linux-pv-qspinlock").result) | all(.kicks > 0 and .events.pv_kick_unlock > 0 and .events.pv_hash_hops > 0))' \
        --lock linux-qspinlock,linux-pv-qspinlock --native --vms 2 --vcpus 4 --pin free --spin 0 --hold 20us --workload counter,orders
}

events_are_linuxs_and_spin_sets_the_threshold() {
    copy_tree tree
    build LINUX="$PWD/tree"
    need_kvm
    busy=(--lock linux-pv-qspinlock --vcpus 6 --hold 20us --duration 300ms "${kvm[@]}")
    sweeps '.[0].result | .halts > 0 and .events.pv_wait_early > 0 and .events.pv_wait_node >= .events.pv_wait_early - 6
        and (.events.pv_kick_unlock - .kicks | fabs) <= 6 and .out_of_order > 0 and .out_of_order <= .events.pv_lock_stealing + 6' \
        "${busy[@]}" --spin 256spins
    sweeps '.[0].result | .halts == 0 and .events.lock_slowpath > 0' "${busy[@]}" --spin inf
    sweeps 'map(.config | {(.spin): .spin_count}) | add | .["1000spins"] == 1000 and .["123us"] % 256 == 0 and .["123us"] > 0' \
        --lock linux-pv-qspinlock --native --spin 1000spins,123us
    sweeps '.[0].stalls | .holder + .waiter + .wakeup > 0' "${busy[@]}" --stalls
}

both_wake_paths_work_and_ticks_nest() {
    copy_tree tree
    build LINUX_BASE="$PWD/tree"
    need_emulator
    emulated=(--emulate --lock "base-qspinlock,base-pv-qspinlock" --vcpus 4 --spin 16spins --hold 20us --duration 300ms)
    sweeps 'length == 8 and (map(select(.config.lock == "base-pv-qspinlock")) | all(.result.halts > 0 and .exits.hypercall > 0))' \
        "${emulated[@]}" --wake kvm,vmm --ring 0,3
    # Where a handover takes longer than a tick, the handlers leave no time for operations. The ticks are the progress.
    exits 0 spinvisor sweep --repeat 1 --warmup 0 -o ticking "${emulated[@]}" --tick 1000
    jq -s . ticking >out
    holds 'length == 2 and all(.status == "ok" and .result.ticks > 0) and any(.result.events.lock_use_node2 > 0)'
}

# The flag is KVM's, on both wake paths. A guest's lines reach make coverage through the emulator.
native_lock_sees_preemption_where_the_host_tells() {
    copy_tree tree
    copy_tree base
    edit qspinlock.c 's/^\t\tpv_wait_node.*/if (vcpu_is_preempted((old >> _Q_TAIL_CPU_OFFSET) - 1))\nlockevent_inc(saw_preempted); &/'
    echo 'LOCK_EVENT(saw_preempted)' >>tree/kernel/locking/lock_events_list.h
    build LINUX="$PWD/tree"
    need_emulator
    crowded=(--lock linux-qspinlock --vcpus 6 --duration 500ms)
    sweeps 'length == 2 and all(.result.events.saw_preempted > 0 and (.warnings | all(test("asked if") | not)))' \
        "${crowded[@]}" --emulate --wake kvm,vmm
    sweeps '.[0] | .result.events.saw_preempted == 0 and (.warnings | any(test("asked if a vCPU was preempted")))' \
        "${crowded[@]}" --native --pcpus 1 --hold 100us
    exits 0 build coverage LINUX="$PWD/tree" LINUX_BASE="$PWD/base" RUN="${crowded[*]} --emulate"
    has out '0 not compiled, 0 compiled but never run, 2 run'
}

# run_breaks LOCK STATUS FILE SED_SCRIPT
run_breaks() {
    copy_tree tree
    edit "$3" "$4"
    build LINUX="$PWD/tree"
    exits 1 quick run --lock "$1" --vcpus 4 --spin 0 --hold 20us --duration 500ms --format json
    holds ".status == \"$2\""
}

hash_of() {
    quick run --lock "$1" -o "${2-/dev/null}" --format json | jq -r .config.lock_source.hash
}

edit_is_picked_up_and_never_pools() {
    copy_tree tree
    copy_tree other
    exits 0 build LINUX="$PWD/tree" LINUX_BASE="$PWD/other"
    has err 'do not differ'
    before=$(hash_of linux-pv-qspinlock old)
    [ "$(hash_of base-pv-qspinlock)" = "$before" ]
    exits 0 build LINUX="$PWD/tree" LINUX_BASE="$PWD/other"
    lacks out built
    [ "$(hash_of linux-pv-qspinlock old)" = "$before" ]
    quick sweep --lock linux-pv-qspinlock --neighbour none,linux-pv-qspinlock --vcpus 2 --repeat 2 -o resumed

    edit qspinlock_paravirt.h 's/^\tpv_kick(/lockevent_inc(pv_mine); &/'
    echo 'LOCK_EVENT(pv_mine)' >>tree/kernel/locking/lock_events_list.h
    touch -d 2001-01-01 tree/kernel/locking/*
    exits 0 build LINUX="$PWD/tree" LINUX_BASE="$PWD/other"
    [ ! -s err ]
    after=$(hash_of linux-pv-qspinlock new)
    [ "$after" != "$before" ]
    [ "$(hash_of base-pv-qspinlock)" = "$before" ]
    sweeps '.[0].result.events | .pv_mine > 0 and (has("rwsem_rlock") | not)' --lock linux-pv-qspinlock --native --vcpus 6 --spin 0 --hold 20us

    exits 0 spinvisor report old
    has out "linux-pv-qspinlock is from Linux $(jq -r .config.lock_source.version old) $before"
    exits 0 spinvisor report old new --html page.html
    grep -E "^linux-pv-qspinlock \(.* $before\) +2 " out
    grep -E "^linux-pv-qspinlock \(.* $after\) +1 " out
    grep -E "<(text|tspan).*$before" page.html
    grep -E "<(text|tspan).*$after" page.html
    exits 0 spinvisor report old new --format json
    holds 'length == 2 and (map(.lock) | unique) == ["linux-pv-qspinlock"] and (map(.lock_source) | unique | length) == 2'
    hash_of linux-pv-qspinlock new
    spinvisor compare old new >out || true # so few runs settle nothing
    grep -E "$before in OLD, and from .* $after in NEW" out
    quick sweep --lock linux-pv-qspinlock --neighbour none,linux-pv-qspinlock --vcpus 2 --repeat 2 -o resumed --resume
    [ "$(wc -l <resumed)" = 8 ]
    jq -c 'del(.config.lock_source) | select(.config.neighbours > 0)' resumed | spinvisor report --format json >out
    holds 'length == 2'
    spinvisor compare <(head -n 4 resumed) <(tail -n 4 resumed) --format json >out || true
    holds 'length == 2'
    exits 2 spinvisor compare <(cat old new) <(jq -c '.config.lock_source.hash = "third"' new)
    has err 'several sources'
}

# refused TEXT: the tree that is there now, and again on a second try.
refused() {
    for _ in 1 2; do
        exits 2 build LINUX="$PWD/tree"
        grep -F "LINUX=$PWD/tree: " err | grep -F -- "$1"
    done
}

folder_that_is_no_tree_is_refused() {
    refused 'no such folder'
    mkdir tree
    refused 'no readable kernel/locking/qspinlock.c'
    rmdir tree
    copy_tree tree
    echo 'all:' >tree/Makefile
    refused 'no PATCHLEVEL'
}

# need_is_named TEXT LINE: a tree whose lock ends with this line.
need_is_named() {
    copy_tree tree
    printf '#ifndef ADDED\n#define ADDED\n%s\n#endif\n' "$2" >>tree/kernel/locking/qspinlock.c
    refused "$1"
}

tilde_is_expanded_and_clang_compiles_it() {
    copy_tree linux
    # shellcheck disable=SC2088 # as dash passes it
    HOME=$PWD exits 0 build LINUX='~/linux' CC=clang "$built/spinvisor" "$built/explorer"
    [ ! -s err ]
    sweeps '.[0].result.kicks > 0' --lock linux-pv-qspinlock --native --vcpus 6 --spin 0 --hold 20us
}

plain_build_has_none_of_it() {
    copy_tree tree
    build LINUX="$PWD/tree" all dist
    grep -qa pv_wait_early "$SPINVISOR"
    if tar -tf "$built"/spinvisor-*.tar.gz | grep -E 'kernel/locking|asm-generic'; then return 1; fi
    build
    if grep -qa pv_wait_early "$SPINVISOR"; then return 1; fi
    exits 2 quick run --lock linux-pv-qspinlock
    has err 'make LINUX=TREE'
    exits 2 quick run --neighbour base-qspinlock
    has err 'make LINUX_BASE=TREE'
    exits 2 spinvisor reproduce tau --lock tas,linux-qspinlock
    has err 'make LINUX=TREE'
}

# lines_of FILE...: those long enough to be somebody's writing, without their spaces.
lines_of() {
    cat "$@" | tr -d ' \t' | grep -vE '^#(include|if|undef)' | grep -E '.{30}' | sort -u
}

no_line_of_the_lock_is_ours() {
    copy_tree tree "$1"
    lines_of tree/kernel/locking/{qspinlock,mcs_spinlock,lock_events}* tree/{include/asm-generic,arch/x86/include/asm}/*{spinlock,barrier,percpu}*.h >theirs
    mapfile -t files < <(find "$root"/{guest,docs,tests/cli,tests/data/numa} -type f)
    lines_of "${files[@]}" | comm -12 - theirs >out
    cat out
    [ ! -s out ]
    [ -n "$(lines_of "${files[@]}" tree/kernel/locking/qspinlock.c | comm -12 - theirs)" ]
}

experiment_of_the_manual_works() {
    copy_tree linux
    cp -a linux linux-before
    ln -s "$built" build
    {
        example linux-lock.md 'Delete that line'
        example linux-lock.md 'Build both trees'
        example linux-lock.md 'Then compare them'
    } | sed -n -e 's/^\$ make/build/p' -e 's/^\$ \(.* sweep .*\)/\1 --native --duration 50ms --warmup 0 --repeat 2/p' -e 's/^\$ //p' >commands
    [ "$(wc -l <commands)" = 3 ]
    # shellcheck source=/dev/null
    HOME=$PWD . ./commands >table
    has table 'vs base-pv-qspinlock'
    jq -s 'group_by(.config.lock) | map(map(.result.events.pv_lock_stealing) | add)' stealing.jsonl >out
    holds '.[0] > 0 and .[1] == 0'
}

for name in "${sources[@]}"; do
    check tree_builds_and_runs "$name"
    check no_line_of_the_lock_is_ours "$name"
done
check events_are_linuxs_and_spin_sets_the_threshold
check both_wake_paths_work_and_ticks_nest
check native_lock_sees_preemption_where_the_host_tells
check run_breaks linux-pv-qspinlock deadlock qspinlock_paravirt.h '/^\tpv_kick(/d'
check run_breaks linux-qspinlock violation qspinlock.c '/VAL & /s/_Q_LOCKED_PENDING/_Q_PENDING/'
check edit_is_picked_up_and_never_pools
check folder_that_is_no_tree_is_refused
check need_is_named 'lack: KVM_API_VERSION.' $'#include <linux/kvm.h>\nint version = KVM_API_VERSION;'
check need_is_named 'lack: MAX_PRIO in_nmi.' 'int later(void) { return in_nmi() + MAX_PRIO; }'
check need_is_named 'lack: cpu_khz.' 'extern long cpu_khz; long rate(void) { return cpu_khz; }'
check need_is_named 'LOCK_STATE_BYTES' 'DEFINE_PER_CPU(char, large[1000]);'
check need_is_named 'does not compile' 'int a b;'
check experiment_of_the_manual_works
check plain_build_has_none_of_it
rm -rf "$built"
check tilde_is_expanded_and_clang_compiles_it
finish
