#!/usr/bin/env bash
# Linux's own locks in the explorer and the model, as they are and with mistakes of one line.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/trees.sh
. "$(dirname "$0")/trees.sh"
jobs=1 # this suite runs beside an emulator, which needs a CPU to itself

explorer() {
    timeout 600 "$built/explorer" "$@"
}

unmodified_tree_passes() {
    copy_tree tree "$1"
    for lock in linux-qspinlock linux-pv-qspinlock; do
        exits 0 build explore LINUX="$PWD/tree" LOCK=$lock
        has out "$lock passed every case"
        lacks out lock_no_node
    done
}

# mistake_is_caught SOURCE LOCK FAILURE FILE SED_SCRIPT
mistake_is_caught() {
    copy_tree tree "$1"
    edit "$4" "$5"
    build "$built/explorer" LINUX="$PWD/tree"
    exits 1 explorer "$2"
    has out "$3"
    read -ra replay < <(tail -n 1 out)
    exits 1 explorer "${replay[@]:1}"
    has out "$3"
    grep -E 'kernel/locking/qspinlock[a-z_]*\.[ch]:[0-9]+$' out
}

check_mistakes() {
    local pv=(mistake_is_caught "$1" linux-pv-qspinlock) lost='a wake-up was lost'
    # No kick. No barrier before pv_wait. An unlock that skips the table. An entry that stays in it.
    check "${pv[@]}" "$lost" qspinlock_paravirt.h '/^\tpv_kick(/d'
    check "${pv[@]}" "$lost" qspinlock_paravirt.h 's/^\t\tsmp_store_mb/WRITE_ONCE/'
    check "${pv[@]}" "$lost" qspinlock_paravirt.h 's/node = pv_unhash.*/return (void)xchg(\&lock->locked, 0);/'
    check "${pv[@]}" "$lost" qspinlock_paravirt.h '/WRITE_ONCE(\*lp/d'
    # The head does not wait for the holder.
    check mistake_is_caught "$1" linux-qspinlock 'two vCPUs hold' qspinlock.c '/VAL & /s/_Q_LOCKED_PENDING/_Q_PENDING/'
    # A plain store clears the node's link after the node has joined the queue.
    check mistake_is_caught "$1" linux-qspinlock 'spins for ever' qspinlock.c 's/^\tnext = NULL/& ; node->next = 0/'
    # A halted successor is not entered into the table, which Linux's own BUG() finds.
    check "${pv[@]}" 'BUG()' qspinlock_paravirt.h '/(void)pv_hash(/d'
    # No kick for a preempted vCPU. No barrier, with a plain load that the store buffer serves.
    check "${pv[@]}" "$lost" qspinlock_paravirt.h 's/^\tpv_kick(/if (!vcpu_is_preempted(node->cpu)) &/'
    check "${pv[@]}" "$lost" qspinlock_paravirt.h 's/^\t\tsmp_store_mb\(.*\)/WRITE_ONCE\1 if (pn->state > 1) continue;/'
    # Faults that only an early wait reaches, that for a preempted vCPU, and a fifth nested wait.
    check "${pv[@]}" 'BUG_ON' qspinlock_paravirt.h 's/wait_early = true/BUG_ON(vcpu_is_preempted(pp->cpu)); &/'
    check mistake_is_caught "$1" linux-qspinlock 'two vCPUs hold' qspinlock.c 's/^\t\twhile (!queued_spin_try/\t\tif (!queued_spin_try/'
    check "${pv[@]}" 'BUG_ON' qspinlock_paravirt.h 's/wait_early = true/BUG_ON(loop); &/'
}

# simulate FLAG...: leaves an array of records in out.
simulate() {
    timeout 120 "$built/spinvisor-model" --pcpus 4 --duration 20ms --warmup 5ms "$@" | jq -s . >out
}

# Skipping spins must not skip the looks at the predecessor, which come at each 256th.
model_runs_them_as_it_does_ours() {
    copy_tree tree
    build "$built/spinvisor-model" LINUX="$PWD/tree"
    simulate --lock linux-qspinlock,qspinlock --ratio 1
    holds '.[0].result.ops / .[1].result.ops | . > 0.9 and . < 1.1'
    edit qspinlock_paravirt.h '/^#define queued_spin_trylock/d'
    build "$built/spinvisor-model" LINUX="$PWD/tree"
    for skips in 0 1; do
        simulate --lock linux-pv-qspinlock --ratio 2 --ple off --think 0 --spin 8191spins --set skip=$skips
        holds '.[0] | .status == "ok" and (.result.events | .pv_wait_early > 0.9 * .pv_wait_node and .pv_wait_node > 100)'
    done
}

# It sets a global at boot, copies a structure into the lock, divides, and stops spinning at a time.
harmless_patch_raises_no_alarm() {
    copy_tree tree
    cat >edits.sed <<'END'
s/^static struct pv_hash_entry \*pv_lock_hash;/& struct byte { u8 bits; }; static DEFINE_PER_CPU(struct byte, slow) = {3}; static int third;/
s/^\tpv_lock_hash = /u64 ten = 10; WRITE_ONCE(third, do_div(ten, 3) + ten); &/
s/^\tWRITE_ONCE(lock->locked, _Q_SLOW_VAL);/BUG_ON(READ_ONCE(third) != 4); *(struct byte *)lock = this_cpu_read(slow);/
s/^\t\tfor (loop = SPIN_THRESHOLD; loop; loop--)/for (u64 end = sched_clock() + 1500000; sched_clock() < end;)/
END
    sed -i -f edits.sed tree/kernel/locking/qspinlock_paravirt.h
    [ "$(diff {"$cache/source",tree}/kernel/locking/qspinlock_paravirt.h | grep -c '^<')" = 4 ]
    build "$built/explorer" "$built/spinvisor-model" LINUX="$PWD/tree"
    exits 0 explorer linux-pv-qspinlock
    simulate --lock linux-pv-qspinlock --spin 1spins --ratio 4
    holds '.[0] | .status == "ok" and .result.kicks > 0'
}

shared_global_is_refused() {
    copy_tree tree
    edit qspinlock_paravirt.h 's/^\tpv_kick(/static atomic_t kicks; atomic_inc(\&kicks); &/'
    build "$built/explorer" "$built/spinvisor-model" LINUX="$PWD/tree"
    exits 1 explorer linux-pv-qspinlock
    has out 'the explorer cannot follow a write to a global variable'
    simulate --lock linux-pv-qspinlock --spin 1spins --ratio 4
    holds '.[0] | .status == "fault" and (.detail | test("qspinlock_paravirt.h:[0-9]+: .* global variable"))'
}

check unmodified_tree_passes source
check_mistakes source
if [ -n "${TEST_FULL-}" ]; then
    for name in "${sources[@]:1}"; do
        check unmodified_tree_passes "$name"
        check_mistakes "$name"
    done
fi
check model_runs_them_as_it_does_ours
check harmless_patch_raises_no_alarm
check shared_global_is_refused
finish
