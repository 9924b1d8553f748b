# shellcheck shell=bash disable=SC2016,SC2154
# What PLE does for each lock, on both vendors under Bochs. The work is scaled as in elastic_kvm.sh.

bench_ple() {
    local machine kernel=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/7@trixie-backports
    [ -d "$kernel" ] || {
        skip "it needs $kernel, which make setup bench gets on Debian"
        return 0
    }
    rm -f ple.jsonl
    for machine in intel amd-ple; do
        spinvisor sweep --emulate=$machine --kernel "$kernel" --lock ticket,tas,pv-ticket,preemptable,pv-preemptable \
            --ratio 1,2,4 --ple off,on --hold 8us --tau 40us --think 37us,40us,44us --repeat 1 \
            --warmup 50ms --duration 200ms --exit-reasons off -o ple.jsonl >/dev/null 2>scratch/log || {
            cat scratch/log
            exit 1
        }
    done
    echo '  ops/s with PLE off and on, at ratios 1, 2 and 4'
    over ple.jsonl 'group_by([.host.kvm_backend, .config.lock])[] | [.[0].host.kvm_backend, .[0].config.lock]
        + (group_by([.config.ratio, .config.ple]) | map(map(.result.ops_per_s) | median | round)) | "  " + join("\t")'
}

# boosts_on KERNEL LABEL FLAG...: the work is scaled as above.
boosts_on() {
    "$here/../../setup/kernel" "$1"
    spinvisor sweep --emulate=intel --kernel "${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/$1" --label "$2" --vcpus 4,8 --hold 8us \
        --think 37us,40us,44us --repeat 1 --warmup 20ms --duration 200ms --stalls --stall-threshold 20us \
        -o boosts.jsonl "${@:3}" >/dev/null 2>scratch/log || {
        cat scratch/log
        exit 1
    }
}

bench_boosts() {
    local kernel feature
    rm -f boosts.jsonl
    for kernel in 6.17.13@trixie-backports 6.18@trixie-backports; do
        boosts_on $kernel PLE --lock ticket,qspinlock
        boosts_on $kernel PLE --lock tas --workload shootdown --tune targets=1
    done
    for feature in PICK_BUDDY NO_PICK_BUDDY; do
        set -- 6.18@trixie-backports $feature --sched-feature $feature --ple off --vcpus 4
        boosts_on "$@" --lock yield,yield-to-owner --hold 30us --duration 1s
        boosts_on "$@" --lock tas --workload shootdown --tune targets=1 --tune ipi-yield=on --hold 0 --think 0.9ms,1ms,1.1ms
    done
    echo '  the share needed in each run, then medians: by chance, tries, ops/s'
    over boosts.jsonl 'def boosts: .stalls.boosts | if .ple.needed_share then .ple else .yield end;
        group_by([.config.lock, .config.vcpus, .config.label, .host.kernel])[]
        | [.[0] | .config.lock, .config.workload, .config.vcpus, .config.label, .host.kernel]
        + map(boosts.needed_share * 100 | round) + [(map(boosts.chance_share) | median * 100 | round),
            (map(boosts.tries.mean) | median * 100 | round / 100), (map(.result.ops_per_s) | median | round)]
        | "  " + join("\t")'
}
