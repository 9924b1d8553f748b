# shellcheck shell=bash disable=SC2016
# What PLE does for each lock, on both vendors under Bochs. The work is scaled as in elastic_kvm.sh.

bench_ple() {
    local machine kernel=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/7@trixie-backports
    [ -d "$kernel" ] || {
        echo "  skipped: it needs $kernel, which make setup bench gets on Debian"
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
