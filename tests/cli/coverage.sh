#!/usr/bin/env bash
# Which lines of a patch to Linux's lock are compiled and run, and what a patch of real size needs.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/trees.sh
. "$(dirname "$0")/trees.sh"
jobs=1 # this suite runs beside an emulator, which needs a CPU to itself

numa=$root/tests/data/numa
near=kernel/locking/qspinlock_near.h
turned_on=(LINUX_CONFIG=NEAR_SPINLOCKS LINUX_GLUE="$numa/glue.h.in")

two_trees() {
    copy_tree tree "$@"
    copy_tree base "$@"
    trees=(LINUX="$PWD/tree" LINUX_BASE="$PWD/base")
}

explore() {
    build explore LOCK=linux-qspinlock "${trees[@]}" "$@"
}

# counts_are NOT_COMPILED NEVER_RUN RUN: each is a pattern.
counts_are() {
    tail -n 1 out | grep -xE "Changed lines of code: $1 not compiled, $2 compiled but never run, $3 run\."
}

# listed HEADING PLACE
listed() {
    sed -n "/^$1/,/^\$/p" out | grep -F "$2: "
}

line_of() {
    grep -n -m 1 -F -- "$2" "tree/$1" | cut -d : -f 1
}

patch_that_is_off_is_named() {
    two_trees
    "$numa/apply" tree
    exits 0 build "${trees[@]}" LINUX_CONFIG=NO_SUCH_OPTION
    grep -E "^warning: $near:[0-9]+-[0-9]+ is not compiled: an option rules out .*CONFIG_NEAR_SPINLOCKS" err
    has err 'no file of the lock mentions CONFIG_NO_SUCH_OPTION'
    exits 0 explore
    listed 'Not compiled' "$near:$(line_of $near 'return second')"
    has out 'but only for the lines that ran'
    counts_are 23 0 1
}

everything_missing_is_named_at_once() {
    two_trees
    "$numa/apply" tree
    printf '%s\n' 'extern int elsewhere; int later(void) { return elsewhere + LIMIT; }' \
        'sysctl_knob(near_patience_ns, 0644);' '#include "forgotten.h"' >>tree/$near
    echo 'int paravirtual(void) { return only_here(); }' >>tree/kernel/locking/qspinlock_paravirt.h
    exits 2 build "${trees[@]}" LINUX_CONFIG=NEAR_SPINLOCKS
    has err 'lack: LIMIT elsewhere forgotten.h in_task only_here sysctl_knob ulong.'
}

patch_that_nothing_installs_never_runs() {
    two_trees
    "$numa/apply" tree
    grep -v 'define AT_BOOT' "$numa/glue.h.in" >glue.h
    sed -i 's|/\* branch \*/|BUG();|' tree/$near
    exits 0 explore LINUX_CONFIG=NEAR_SPINLOCKS LINUX_GLUE="$PWD/glue.h"
    listed 'Compiled, but never run' "$near:$(line_of $near 'self->home =')"
    counts_are . 2. 1
}

# Of its branches, one needs a single node and one a number that chance will not give.
patch_that_is_on_runs() {
    two_trees "$1"
    "$numa/apply" tree
    exits 0 explore "${turned_on[@]}"
    [ ! -s err ]
    counts_are 0 2 22
}

# bug_is_found_or_listed BRANCH found|listed
bug_is_found_or_listed() {
    two_trees
    "$numa/apply" tree
    line=$(grep -n '/\* branch \*/' tree/$near | sed -n "$1s/:.*//p")
    sed -i "${line}i BUG();" tree/$near
    if [ "$2" = found ]; then
        exits 2 explore "${turned_on[@]}"
        has out "$near:$line: BUG()"
        lacks out passed
        read -ra replay < <(tail -n 1 out)
        exits 1 timeout 60 "${replay[@]}"
        has out "$near:$line: BUG()"
    else
        exits 0 explore "${turned_on[@]}"
        listed 'Compiled, but never run' "$near:$line"
    fi
}

# The patch's own header lies outside the lock's folders, and its lines count as the lock's.
glue_reaches_any_file_of_the_tree() {
    two_trees
    mkdir tree/include/linux
    printf 'static inline int added(int level)\n{\n\tif (level > 9)\n\t\treturn 1;\n\treturn 0;\n}\n' >tree/include/linux/added.h
    edit qspinlock.c 's/^\tnext = NULL;/& BUG_ON(added(idx));/'
    echo '#include <tree/include/linux/added.h>' >glue.h
    exits 0 explore LINUX_GLUE="$PWD/glue.h"
    listed 'Compiled, but never run' include/linux/added.h:4
    counts_are 0 1 3
}

options_and_glue_go_into_one_hash() {
    two_trees
    build "$built/linux/stamp" "${trees[@]}" >plain 2>err
    echo '/* Nothing. */' >"it's glue.h"
    for setting in LINUX_CONFIG=CONFIG_NR_CPUS=64 LINUX_BASE_CONFIG=PROVE_LOCKING=y LINUX_GLUE="$PWD/it's glue.h"; do
        build "$built/linux/stamp" "${trees[@]}" "$setting" >changed 2>err
        [[ $setting == *BASE* ]] && prefix=base || prefix=linux
        [ "$(diff plain changed | grep '^>' | cut -d : -f 1 | xargs)" = "> $prefix-qspinlock > $prefix-pv-qspinlock" ]
    done
}

# is_refused TEXT MAKE_ARGUMENT...
is_refused() {
    copy_tree tree
    exits 2 build LINUX="$PWD/tree" "${@:2}"
    has err "$1"
}

half_a_patch_is_not_dropped_in_silence() {
    two_trees
    mkdir -p {tree,base}/arch/x86/kernel
    printf 'static void kick(int cpu)\n{\n\tint id;\n\n\t/* A comment. */\n\tid = cpu;\n\tsend(id);\n}\n' >base/arch/x86/kernel/kvm.c
    sed 's/int id/long id/; s/A comment/Another/; s/= cpu/= cpu + 1/' base/arch/x86/kernel/kvm.c >tree/arch/x86/kernel/kvm.c
    echo '#define ADDED 1' >>tree/arch/x86/include/asm/qspinlock_paravirt.h
    exits 0 build "${trees[@]}"
    has err "arch/x86/kernel/kvm.c:6 is not compiled: the file is not one of the lock's"
    has err 'asm/qspinlock_paravirt.h is not compiled'
    exits 2 explore
    has out 'No changed line of code ran'
    lacks out passed
    counts_are 1 0 0
}

# change_counts_as NOT_COMPILED NEVER_RUN RUN FILE SED_SCRIPT
change_counts_as() {
    two_trees
    edit "$4" "$5"
    exits $(($3 ? 0 : 2)) explore
    counts_are "$1" "$2" "$3"
}

# The same jump stands elsewhere in the file.
option_alone_is_a_change() {
    copy_tree tree
    edit qspinlock.c 's/^\tnext = NULL;/\tnext = 0;\n#ifdef CONFIG_NEW\n\tif (idx > 9)\n\t\tgoto release;\n\tasm goto("" : : : : release);\n#endif/'
    trees=(LINUX="$PWD/tree" LINUX_BASE="$PWD/tree")
    exits 0 explore LINUX_CONFIG=NEW
    counts_are 0 1 2
}

trees_that_are_far_apart_get_a_caveat() {
    two_trees
    touch tree/kernel/{1..201}.c
    edit qspinlock.c 's/^\tnext = NULL;/\tnext = 0;/'
    exits 0 explore
    has out 'each of 201 other files'
    has out 'but only for the lines that ran'
}

header_of_the_glue_is_in_the_hash() {
    copy_tree tree
    echo "#include \"$PWD/more glue.h\"" >glue.h
    for value in 1 2; do
        echo "#define VALUE $value" >'more glue.h'
        build "$built/linux/stamp" LINUX="$PWD/tree" LINUX_GLUE="$PWD/glue.h" >>hashes
    done
    [ "$(sort -u hashes | wc -l)" = 4 ]
}

unmodified_lock_lacks_no_case() {
    copy_tree tree "$1"
    exits 0 build explore LINUX="$PWD/tree" LOCK=linux-qspinlock
    tail -n 1 out | grep -E '^Lines of code: [0-9]+ compiled but never run, [0-9]+ run'
    # What is left of the slow path is for virt_spin_lock and for the paravirtual lock.
    [ "$(sed -n 's/^kernel.locking.qspinlock\.[ch]:[0-9]*: //p' out | xargs)" = 'return; goto locked;' ]
}

# The glue installs the patch though this host may have one node. Two VMs share the process.
real_run_is_covered() {
    two_trees
    "$numa/apply" tree
    printf '#undef nr_node_ids\n#define nr_node_ids 2\n#include "%s"\n' "$numa/glue.h.in" >glue.h
    run='--lock linux-qspinlock --native --pcpus 1 --vms 2 --neighbour base-qspinlock --vcpus 6 --hold 100us --duration 300ms'
    exits 0 build coverage "${trees[@]}" LINUX_CONFIG=NEAR_SPINLOCKS LINUX_GLUE="$PWD/glue.h" RUN="$run"
    has err 'built for coverage'
    listed 'Compiled, but never run' "$near:$(line_of $near 'return second')"
    lacks out "$near:$(line_of $near 'self->home ='): "
    exits 2 build coverage "${trees[@]}" RUN='--lock tas --native --duration 1ms'
    has err "--lock tas is not one of Linux's locks"

    build "${trees[@]}" "${turned_on[@]}"
    if objdump -dr "$built"/linux/*.{guest,host}.o | grep cpu_line_ran; then return 1; fi
    objdump -dr "$built"/coverage/linux/linux-qspinlock.guest.covered.o | grep -q cpu_line_ran
    exits 0 quick run --lock linux-qspinlock --format json
    holds 'has("lines_run") | not'
}

# Each vCPU counts its slow paths on node 1, and the nodes that there are.
count_nodes() {
    copy_tree tree
    edit qspinlock.c 's/^\tidx = node.*/& lockevent_inc(slow); lockevent_add(on_node_1, numa_node_id()); lockevent_add(nodes, nr_node_ids);/'
    printf 'LOCK_EVENT(%s)\n' slow on_node_1 nodes >>tree/kernel/locking/lock_events_list.h
    on_two_nodes='.result.events | (.nodes - 2 * .slow | fabs) < 20 and .on_node_1 > 0 and .on_node_1 < .slow'
}

node_is_the_models_socket() {
    count_nodes
    build "$built/spinvisor-model" LINUX="$PWD/tree"
    set -- timeout 60 "$built/spinvisor-model" --lock linux-qspinlock --pcpus 8 --ratio 1 --think 0 --duration 2ms --warmup 1ms
    exits 0 "$@" --set socket=4
    holds "$on_two_nodes"
    exits 0 "$@" --set socket=8
    holds '.result.events | .slow > 0 and .on_node_1 == 0'
}

node_is_the_pcpus() {
    [ "$(nproc)" -ge 2 ] || skip "it needs two CPUs"
    unshare -rm true || skip "this user cannot have a mount namespace"
    count_nodes
    build LINUX="$PWD/tree"
    mkdir -p nodes/node{0,1}
    echo 0-1 >nodes/has_cpu
    quick run --pcpus 2 --format json >record
    for node in 0 1; do jq ".vcpus[$node].pcpu" record >nodes/node$node/cpulist; done
    set -- unshare -rm sh -c 'mount --bind nodes /sys/devices/system/node && exec "$@"' - timeout 60 "$SPINVISOR" \
        run --native --lock linux-pv-qspinlock --pcpus 2 --vcpus 4 --spin 0 --hold 20us --duration 300ms --format json
    exits 0 "$@"
    holds "$on_two_nodes"
    lacks err NUMA
    exits 0 "$@" --pin free
    has err 'the lock asked for NUMA nodes'
}

replay_is_folded() {
    copy_tree tree
    edit qspinlock.c 's/^\tnext = NULL/& ; node->next = 0/'
    build "$built/explorer" LINUX="$PWD/tree"
    exits 1 timeout 60 "$built/explorer" linux-qspinlock
    read -ra replay < <(tail -n 1 out)
    exits 1 timeout 60 "${replay[@]}"
    grep -E '^ +\.\.\. .* [0-9]{3} more times' out
    [ "$(wc -l <out)" -lt 100 ]
}

check patch_that_is_off_is_named
check everything_missing_is_named_at_once
check patch_that_nothing_installs_never_runs
[ -n "${TEST_FULL-}" ] || sources=(source-7@trixie-backports)
for name in "${sources[@]}"; do
    check patch_that_is_on_runs "$name"
    check unmodified_lock_lacks_no_case "$name"
done
branch=0
for result in found found found found listed found listed; do
    check bug_is_found_or_listed $((++branch)) $result
done
check glue_reaches_any_file_of_the_tree
check options_and_glue_go_into_one_hash
check is_refused "'CONFIG_A,B' should be NAME" LINUX_CONFIG=A,B
check is_refused 'always on in the paravirtual lock' LINUX_CONFIG=PARAVIRT_SPINLOCKS
check is_refused 'no such file' LINUX_GLUE=missing.h
check is_refused 'need LINUX_BASE=TREE' LINUX_BASE_CONFIG=A
check half_a_patch_is_not_dropped_in_silence
# A comment. A macro that a line uses. A deleted line. A jump that is never taken. Code that is never reached.
check change_counts_as 0 0 0 qspinlock.c 's|^\tint idx;|& /* Its place. */|'
check change_counts_as 0 1 1 mcs_spinlock.h 's/smp_store_release((l), 1)/WRITE_ONCE(*(l), 1)/'
check change_counts_as 0 0 2 qspinlock.c '/^\tsmp_wmb();/d'
check change_counts_as 0 1 2 qspinlock.c 's/^\tnext = NULL;/\tdo {\n\t\tnext = 0;\n\t\tif (idx > 9)\n\t\t\tbreak;\n\t} while (0);/'
check change_counts_as 2 0 1 qspinlock.c 's/^\tnext = NULL;/\tnext = 0;\n\tif (IS_ENABLED(CONFIG_OFF))\n\t\tBUG();/'
# Assembler. Code that is turned off, alone and within a statement.
check change_counts_as 0 1 1 qspinlock.c 's/^\tnext = NULL;/\tif ((next = 0) || idx > 9)\n\t\tasm volatile("pause");/'
check change_counts_as 1 0 0 qspinlock.c 's/^\tsmp_wmb();/#ifdef CONFIG_OFF\n&\n#endif/; s/^#define MAX_NODES\t/& /'
check change_counts_as 1 1 2 qspinlock.c 's/^\tnext = NULL;/\tnext = 0;\n\tif (idx > 9\n#ifdef CONFIG_OFF\n|| idx\n#endif\n)\n\t\tgoto release;/'
check option_alone_is_a_change
check trees_that_are_far_apart_get_a_caveat
check header_of_the_glue_is_in_the_hash
check real_run_is_covered
check node_is_the_models_socket
check node_is_the_pcpus
check replay_is_folded
finish
