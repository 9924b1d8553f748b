# shellcheck shell=sh disable=SC2016 # jq has variables too
# Inside QEMU: traced exits against the real perf, and a sampler that must cause none.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

# perf also sees the trial, the boot and the end. Those make a few halts and hypercalls.
times_agree_with_perf_kvm_stat() {
    perf kvm stat record -m 1024 spinvisor run --lock pv-ticket --vcpus 3 --spin 16spins --hold 100us --think 0 \
        --duration 2s --warmup 0 --exit-reasons on -o record >table
    grep -E '^hlt +[0-9]+ +[0-9.]+% ' table
    perf kvm stat report --stdio >theirs.txt 2>&1 || perf kvm stat report >theirs.txt 2>&1
    for reason in hlt hypercall; do
        # Newer perfs give nanoseconds, and the total before the longest. Older ones give microseconds.
        awk -v reason=$reason '$1 == reason { if (gsub("us", "")) print $2, $6 * 1000, $7 * 1000; else print $2, $6, $8 }' theirs.txt >theirs
        grep -w $reason theirs.txt >&4
        read -r count longest mean <theirs
        jq -c ".exits.time_by_reason.$reason" record | tee out >&4
        holds "def near(\$theirs): . / \$theirs | . > 0.9 and . < 1.1;
            .count > 100 and $count - .count >= 0 and $count - .count <= 12 and (.mean_ns | near($mean)) and .max_ns <= 1.1 * $longest"
    done
    cp record out
    holds '([.exits.time_by_reason[].share] | add - 1 | fabs) < 1e-6 and (.exits.time_by_reason | map_values(.count)) == .exits.by_reason'
    holds '([.vcpus[].exits.by_reason.hlt] | add) == .exits.by_reason.hlt and all(.vcpus[].exits; .by_reason.hlt - .halt | fabs <= 1)'
}

# The host's tick causes the rest.
sampling_makes_no_exit() {
    alone='--lock tas --vcpus 1 --cpu-list 1 --duration 1s --warmup 100ms --format json'
    # shellcheck disable=SC2086 # several flags
    {
        spinvisor run $alone
        spinvisor run $alone --interval 2ms
    } 2>/dev/null | jq -s . >out
    holds '(.[1].series.seconds | length) as $samples | $samples > 100 and .[1].exits.total - .[0].exits.total < $samples / 4'
    holds '.[1].warnings | all(contains("--interval") | not)'
}

check times_agree_with_perf_kvm_stat
check sampling_makes_no_exit
finish
