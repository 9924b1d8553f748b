#!/usr/bin/env bash
# sweep --against, under QEMU. The tests of its verdicts rewrite the figures of real records, and resume from those.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

small=(sweep --emulate --lock "tas,ticket" --vcpus 1 --duration 10ms --warmup 0 --stalls --against '--kvm-option halt_poll_ns=7')

# Makes the file records, of two rounds. They are kept, because each takes a boot.
two_rounds() {
    need_cached_kernel
    [ -s "$scratch/rounds" ] || spinvisor "${small[@]}" --repeat 2 -o "$scratch/rounds" --trace "$scratch/trace.json" >"$scratch/table"
    cp "$scratch/rounds" records
}

sides_boot_in_turn() {
    two_rounds
    jq -s . records >out
    holds 'map(.against.side) == ["A", "A", "B", "B", "B", "B", "A", "A"]'
    holds 'all((.host.halt_poll_ns == 7) == (.against.side == "B"))'
    holds 'group_by(.host.boot_id) | length == 4 and all(map(.config.lock) | sort == ["tas", "ticket"])'
    holds '(map(.host.work_ns) | unique | length) == 1 and (map(.host.kvm_build) | unique | length == 1 and .[0] != null)'
    [ "$(grep -cE '^A/B .* 2, 2 .* too few boots$' "$scratch/table")" = 2 ]
    [ "$(find "$scratch" -maxdepth 1 -name 'trace-[AB][12]-*.json' | wc -l)" = 8 ]
    leaves_nothing
}

resume_runs_only_what_is_missing() {
    two_rounds
    sed -i '$d' records
    exits 0 spinvisor "${small[@]}" --repeat 2 -o records --resume --dry-run
    has out '1 runs to do in 1 boot,'
    grep '^B2: spinvisor run --lock ticket .* --kvm-option halt_poll_ns=7' out
    exits 0 spinvisor "${small[@]}" --repeat 2 -o records --resume
    [ "$(jq -c .against records | sort | uniq -c | awk '{ print $1 }' | xargs)" = '2 2 2 2' ]
}

# six_boots FILTER: for each side. The filter has $boot, from 0.
six_boots() {
    two_rounds
    jq -sc 'unique_by(.against)[] | range(6) as $boot | .host.boot_id = "\(.against.side)\($boot)" | .result.ops = 1e4
        | .result.ops_per_s = 1e6 + 1e4 * $boot | .result.op_ns.max = 1e5 + 1e3 * $boot | .exits.total = 100 + $boot
        | '"$1" "$scratch/rounds" >records
}

verdicts_follow_the_intervals() {
    six_boots 'if .against == {side: "A", combination: 2} then .result.ops_per_s /= 2 | .exits.total *= 3
        elif .against.side == "A" then .result.ops_per_s *= 1.02 else . end'
    exits 0 spinvisor "${small[@]}" -o records --resume --format json
    holds 'map(.verdict) == ["no difference shown", "A: slower, more exits"]'
    holds '.[1] | (.ops_ratio - 0.5 | fabs) < 1e-3 and .ops_ratio_low < 0.5 and .ops_ratio_high < 0.55 and .boots == 6'
    [ "$(wc -l <records)" = 24 ]
}

failed_run_is_told_and_settle_adds_boots() {
    six_boots 'if .against.combination == 1 and .against.side == "B" and $boot == 0 then .status = "deadlock" else . end'
    exits 1 spinvisor "${small[@]}" -o records --resume --settle 0.001 --budget 12s
    has out 'BROKE: 0 failed in A, 1 in B'
    has err '1 combination did not settle'
    tail -n +25 records | jq -s . >out
    holds 'length >= 2 and all(.against.combination == 2)'
}

interrupt_keeps_the_records() {
    need_cached_kernel
    start "${small[@]}" --repeat 50 -o records
    wait_for has_lines records 1
    kill -TERM "$pid"
    ended_with 1
    has err 'interrupted; --resume will run what is missing'
    exits 0 spinvisor report records
    leaves_nothing
}

words_are_split_as_a_shell_would_and_run_nothing() {
    need_cached_kernel
    exits 2 spinvisor sweep --emulate --kernel /dev/null --against ''
    has err 'side A: --kernel: cannot read /dev/null'
    HOME=/home/x XDG_CACHE_HOME=${cached%/spinvisor/default} exits 2 spinvisor sweep --emulate --dry-run \
        --against '--kernel=~/"a b"\ '\''$(touch pwned)'\'
    has err 'side B: --kernel: cannot read /home/x/a b $(touch pwned);'
    [ ! -e pwned ]
}

# The module is the same but for a byte at its end, which leaves its build id alone.
other_module_is_another_build() {
    need_cached_kernel
    mkdir modules
    find "$cached" \( -name 'kvm*.ko*' -o -name 'irqbypass.ko*' -o -name 'ccp.ko*' \) -exec cp {} modules \;
    [ ! -e modules/kvm.ko.xz ] || xz -d modules/kvm.ko.xz
    [ -e modules/kvm.ko ] || skip "the cached kernel's modules are packed in another way"
    echo >>modules/kvm.ko
    exits 0 spinvisor sweep --emulate --duration 1ms --warmup 0 --repeat 1 --against '--modules modules' --against "--kernel $cached"
    [ "$(sed -n 's/^[ABC]: .*KVM build //p' out | uniq | wc -l)" = 3 ]
    has out 'Sides A and C have the same build'
    lacks out 'Sides A and B'
}

# refuses TEXT FLAG...
refuses() {
    exits 2 spinvisor sweep "${@:2}"
    has err "$1"
}

check refuses 'needs --emulate' --against ''
check refuses '--lock is no flag of the emulator' --emulate --against '--lock tas'
check refuses "'linux' is no flag" --emulate --against linux
check refuses "did you mean 'kernel'" --emulate --against '--kernal x'
check refuses 'is not closed' --emulate --against "--kernel 'x"
check refuses 'under QEMU cannot be compared' --emulate --against --emulate=intel
check refuses 'a table of its own' --emulate --against '' --limit steal=1%
check words_are_split_as_a_shell_would_and_run_nothing
check sides_boot_in_turn
check resume_runs_only_what_is_missing
check verdicts_follow_the_intervals
check failed_run_is_told_and_settle_adds_boots
check other_module_is_another_build
check interrupt_keeps_the_records
finish
