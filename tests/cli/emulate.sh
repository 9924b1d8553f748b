#!/usr/bin/env bash
# --emulate: the command behaves as if it had run here, and a bad kernel is named.
# shellcheck disable=SC2016 # jq has variables too, and one path is meant to look like a command
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

short=(--duration 20ms --warmup 0 --exit-reasons off)

run_reads_and_writes_our_files() {
    need_cached_kernel
    odd='a "b" $(touch pwned) '\''c'
    mkdir "$odd"
    cp "$sample" "$kernel" "$odd"
    exits 0 spinvisor run --emulate --kernel "$odd/${kernel##*/}" --modules "$cached" --pcpus 3 --lock pv-ticket --spin 0 \
        --kvm-option halt_poll_ns=12345 --kvm-option nested=0 --label "$hostile" --calibration "$odd/${sample##*/}" \
        --trace "$odd/trace" -o "$odd/records" "${short[@]}" --format json
    cmp out "$odd/records"
    holds '.host | .emulator == "qemu" and .kvm_backend == "kvm_amd" and .halt_poll_ns == 12345 and .sockets == [0]'
    holds '.config.wake == "kvm" and .config.pcpus == 3 and (.command | contains("--emulate=amd"))'
    holds ".config.think_count == $(head -n 1 "$sample" | jq .config.think_count)"
    [ "$(jq -r .config.label out)" = "$hostile" ]
    [ "$(grep -c "not hardware's" err)" = 1 ]
    jq -e '.traceEvents | length > 0' "$odd/trace"
    [ -z "$(find . -name pwned)" ]
    leaves_nothing
}

kernel_takes_features_and_arguments() {
    need_cached_kernel
    exits 0 spinvisor run --emulate --sched-feature NO_HRTICK --sched-feature NEXT_BUDDY \
        --kernel-arg isolcpus=0 --kernel-arg 'x=$(y);' "${short[@]}" --format json
    holds '.config | .sched_features == "NO_HRTICK NEXT_BUDDY" and .kernel_args == "isolcpus=0 x=$(y);"'
    holds '.config.cpu_list == "1"'
    has out "--sched-feature NO_HRTICK --sched-feature NEXT_BUDDY --kernel-arg isolcpus=0 --kernel-arg 'x=\$(y);'"
}

sweep_resumes_and_is_never_pooled() {
    need_cached_kernel
    plan=(sweep --emulate --native --lock "tas,ticket" --trace t.json -o records "${short[@]}")
    exits 0 spinvisor "${plan[@]}" --repeat 1
    exits 0 spinvisor "${plan[@]}" --repeat 2 --resume
    [ "$(wc -l <records)" = 4 ]
    [ "$(echo t-*)" = 't-1-1.json t-1-2.json t-2-1.json t-2-2.json' ]
    jq -c '.host.emulator = null' records >as-if-real
    exits 0 spinvisor report records as-if-real --format json
    holds 'length == 4 and all(.runs == 2) and (map(.emulator) | unique == [null, "qemu"])'
    exits 2 spinvisor compare as-if-real records
    exits 0 spinvisor compare records records
}

reproduce_runs_there() {
    need_cached_kernel
    exits 0 spinvisor reproduce ipi --emulate --duration 20ms --repeat 1 --exit-reasons off
    has out 'emulated by qemu'
    grep -E '^ +4 +off +defer-flush ' out
    has out "cannot be judged on this host: an emulator's times"
}

# ends_with STATUS TEXT FLAG...
ends_with() {
    need_cached_kernel
    exits "$1" spinvisor run --emulate "${short[@]}" "${@:3}"
    has err "$2"
    leaves_nothing
}

pause_filter_needs_a_new_kernel() {
    need_cached_kernel
    [[ $(printf '%s\n' 6.15 "${kernel##*/vmlinuz-}" | sort -V | head -n 1) != 6.15 && $kernel == */vmlinuz-* ]] ||
        skip "the default kernel is new enough for the pause filter"
    exits 77 spinvisor probe --emulate=amd-ple --kernel "$cached"
    has err 'needs Linux 6.15 or later'
}

cpu_model_is_recorded_or_refused() {
    need_cached_kernel
    exits 2 spinvisor probe --emulate=intel --cpu-model pentium9
    has err "has no 'pentium9'"
    has err corei7_haswell_4770
    [ -n "${TEST_FULL-}" ] || return 0
    exits 0 spinvisor run --emulate=intel --cpu-model broadwell_ult "${short[@]}" --format json
    holds '.host.emulated_cpu == "broadwell_ult" and .config.cpu_model == "broadwell_ult" and .host.ple'
}

missing_kernel_names_its_package() {
    need_emulator
    [ -z "$(find /boot /lib/modules/ -maxdepth 2 -name 'vmlinuz*' -readable 2>/dev/null)" ] || skip "this host has a kernel in /boot"
    XDG_CACHE_HOME=$PWD exits 77 spinvisor probe --emulate
    has err linux-image-cloud-amd64
    lacks err make # which an installed program does not have
}

# The exit status 77 would have CI skip the run.
limit_that_stops_the_emulator_is_a_failure() {
    exits 1 bash -c 'ulimit -n 8; exec "$@"' - "$BUILT/spinvisor" probe --emulate --kernel /dev/null
    has err 'ulimit -n'
}

kernel_that_does_not_boot_is_given_up() {
    need_cached_kernel
    head -c 3000000 "$kernel" >cut-short
    echo '<testsuites/>' >junit.xml
    SPINVISOR_EMULATOR_SECONDS=3 exits 1 spinvisor smoke --emulate --kernel cut-short --junit junit.xml
    has err 'did not boot'
    has err 'console'
    has out 'Bail out! the kernel did not boot'
    [ "$(xmllint --xpath 'count(//testcase) = 1 and count(//error) = 1' junit.xml)" = true ]
    xmllint --xpath 'string(//error)' junit.xml | grep -F "$(tail -n 2 err | head -n 1)"
    leaves_nothing
}

# kernel_trouble TEXT SCRIPT
kernel_trouble() {
    need_cached_kernel
    exits 1 timeout 120 "$BUILT/inside" -q 2 -p "$(command -v busybox)" busybox sh -c "$2"
    has err "$1"
    has err 'console'
    leaves_nothing
}

interrupt_while_booting() {
    need_cached_kernel
    start probe --emulate
    wait_for pgrep -P "$pid" qemu-system
    kill -TERM "$pid"
    ended_with 1
    leaves_nothing
}

# The first record shows that the second run is under way.
interrupt_keeps_the_records() {
    need_cached_kernel
    start sweep --emulate --duration 2s --warmup 0 --repeat 100 -o records
    wait_for has_lines records 1
    sleep 0.8
    kill -INT "$pid"
    ended_with 1
    jq -s 'map(.status)' records >out
    holds 'first == "ok" and last == "interrupted"'
    leaves_nothing
}

check run_reads_and_writes_our_files
check kernel_takes_features_and_arguments
check sweep_resumes_and_is_never_pooled
check reproduce_runs_there
check ends_with 1 'mutual exclusion was violated' --lock broken --hold 2ms --think 0 --duration 200ms
check ends_with 77 'pause_filter_count=0' --ple on
check ends_with 2 "no parameter 'ple_gap'" --kvm-option ple_gap=0
check ends_with 2 "no feature 'NO_SUCH'" --sched-feature NO_SUCH
check ends_with 2 'is not a bzImage' --kernel "$sample"
check ends_with 1 'cannot open missing/records' -o missing/records
check ends_with 77 'kernel lockdown forbids' --kernel-arg lockdown=integrity
check ends_with 77 'cannot start the command' --kernel-arg sysctl.kernel.threads-max=20
[ -z "${TEST_FULL-}" ] || check pause_filter_needs_a_new_kernel
check cpu_model_is_recorded_or_refused
check missing_kernel_names_its_package
check limit_that_stops_the_emulator_is_a_failure
check kernel_that_does_not_boot_is_given_up
check kernel_trouble 'the kernel broke' '[ "$(busybox cat /proc/sys/kernel/panic_on_warn)" = 1 ] && echo c >/proc/sysrq-trigger'
check kernel_trouble 'hung' 'busybox sleep 1000'
check interrupt_while_booting
check interrupt_keeps_the_records
finish
