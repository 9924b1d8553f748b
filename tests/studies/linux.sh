# shellcheck shell=bash disable=SC2016,SC2154
# Our rewrites against Linux's own locks. See docs/linux-lock.md.

PAIRS=qspinlock,linux-qspinlock,pv-qspinlock,linux-pv-qspinlock

# Has this shell use a build with $LINUX, or else with the newest tree in the cache.
use_linux() {
    local tree=${LINUX:-${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/source-7@trixie-backports}
    [[ ${LINUX-} || -d $tree ]] || {
        skip "it needs LINUX=TREE, or $tree, which make setup bench gets on Debian"
        return 1
    }
    env -u MAKEFLAGS make -s -C "$here/../.." model BUILD="$build/with-linux" OBJECTS="$build" LINUX="$tree" LINUX_BASE= >scratch/log || exit
    sed -n 's/^linux-pv/  &/p' scratch/log
    PATH=$build/with-linux:$PATH
}

# agree FILE: ours over Linux's in each cell. It must be near 1, or else their two intervals must overlap.
# A run with no halt counts as having half of one, so that it has a logarithm.
agree() {
    local text value verdict
    over "$1" 'def row($what; figure; $tolerance): (map(select(.config.lock_source | not))) as $ours
            | map(select(.config.lock_source)) as $linux | ratio(figure; $ours; $linux) as $ratio
            | [$ours, $linux | level(figure)] as [$one, $other]
            | ["\($ours[0].config | "\(.lock), \(.vms) VM(s), ratio \(.ratio)"): \($what)", ($ratio | tojson),
               if ($ratio[0] - 1 | fabs) <= $tolerance then "within \(100 * $tolerance)%"
               elif $one[1] <= $other[2] and $other[1] <= $one[2] then "the intervals overlap" else "MISSED" end];
        group_by(.config | [(.lock | ltrimstr("linux-")), .vms, .ratio])[] | row("throughput"; .result.ops_per_s; 0.1),
        (select(any(.result.halts > 0)) | row("halts/op"; .result | ([.halts, 0.5] | max) / .ops; 0.25),
            row("kicks/op"; .result | ([.kicks, 0.5] | max) / .ops; 0.25)) | @tsv' >scratch/lines
    while IFS=$'\t' read -r text value verdict; do
        echo "$(target "$text" "$value")$verdict"
        [ "$verdict" != MISSED ] || missed=$((missed + 1))
    done <scratch/lines
}

bench_linux() {
    local PATH=$PATH
    use_linux || return 0
    sweep linux --lock $PAIRS --vms 1,2 --ratio 1,2,4,8 --repeat 10 --duration 500ms --warmup 100ms
    agree linux.jsonl
}

# Bochs has one CPU and repeats a run exactly, so repeats differ a little in --think. Two VMs need ratio 2.
bench_linux_bochs() {
    local PATH=$PATH layout
    use_linux || return 0
    rm -f linux-bochs.jsonl
    for layout in "--vms 1 --ratio 1,2,4,8" "--vms 2 --ratio 2,4,8"; do
        # shellcheck disable=SC2086 # several flags
        spinvisor sweep --emulate=intel --exit-reasons off --lock $PAIRS $layout --hold 8us --think "$(seq -s, -f %.0fns 39100 200 40900)" \
            --spin 200us --repeat 1 --warmup 50ms --duration 500ms -o linux-bochs.jsonl >/dev/null 2>scratch/log || {
            cat scratch/log
            exit 1
        }
    done
    agree linux-bochs.jsonl
}

bench_linux_model() {
    local PATH=$PATH
    use_linux || return 0
    printf -- '--vms %s\n' 1 2 |
        simulate linux-model.jsonl --lock $PAIRS --pcpus 8 --ratio 1,2,4,8 --repeat 10 --duration 100ms --warmup 50ms
    agree linux-model.jsonl
}
