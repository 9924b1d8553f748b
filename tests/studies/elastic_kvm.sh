# shellcheck shell=bash disable=SC2016,SC2154,SC2034
# elastic on the kvm wake path, with a group for each VM: under Bochs, and in the model. See elastic.sh.

# on_bochs FILE RIVAL FLAG...: one boot of $kernel. Each record is labelled with its cell, and with RIVAL or else its own flags.
on_bochs() {
    rm -f scratch/bochs
    # shellcheck disable=SC2086 # a rival is several words
    spinvisor sweep --emulate=intel --kernel "$kernel" --groups vm --exit-reasons off --repeat 1 --hold 8us --tau 40us $2 "${@:3}" \
        -o scratch/bochs >/dev/null 2>scratch/log || {
        cat scratch/log
        exit 1
    }
    jq -c --arg rival "$2" '.config.label = "Linux \(.host.kernel | split(".")[:2] | join(".")), ratio \(.config.ratio)"
        + (if .config.neighbours > 0 then ", busy" else "" end) + "|"
        + (if $rival == "" then .config | "--lock \(.lock) --spin \(.spin)" else $rival end)' scratch/bochs >>"$1"
}

locks_where() {
    spinvisor list --format json | jq -r '[.locks[] | select((.faulty or .name == "elastic" | not) and '"$1"').name] | join(",")'
}

# Bochs repeats a run exactly, and its slices can keep step with the operations. So repeats differ in --think.
# Each lock's spin is tuned at ratio 4. The three fastest go on, and the one near them with the shortest longest operation.
bench_elastic_bochs() {
    local kernel rival cache=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor
    local heat=(--ratio 4 --think 40us --warmup 40ms --duration 160ms) final=(--think "37us,40us,44us" --warmup 150ms --duration 250ms)
    rm -f bochs{,-ablation}.jsonl
    for kernel in "$cache"/{6.12@trixie,7@trixie-backports}; do
        [ -d "$kernel" ] || {
            skip "it needs $kernel, which make setup bench gets on Debian"
            return 0
        }
        rm -f bochs-heats.jsonl
        on_bochs bochs-heats.jsonl "" "${heat[@]}" --lock "$(locks_where .uses_spin)" --spin 10us,40us,200us
        on_bochs bochs-heats.jsonl "" "${heat[@]}" --lock "$(locks_where '(.uses_spin | not)')"
        for rival in elastic $(over bochs-heats.jsonl "$labels"'[(group_by(.config.lock) | map(max_by(.result.ops_per_s))
            | sort_by(-.result.ops_per_s)[:3][]), steadiest | .config | "\(.lock):\(.spin)"] | unique[]'); do
            on_bochs bochs.jsonl "--lock ${rival/:/ --spin }" "${final[@]}" --ratio 2,4,8 --neighbour none,busy
        done
        ablations | sed 1d | while read -r rival; do
            on_bochs bochs-ablation.jsonl "$rival" "${final[@]}" --ratio 8 </dev/null
        done
    done
    over bochs.jsonl "$labels"'group_by(.host.kernel)[] | "  rivals on Linux \(.[0].host.kernel): \(map(rival | sub("--lock "; "")) | unique - ["elastic"] | join(", "))"'
    judge bochs.jsonl 1.05
    jq -c 'select(.config | .lock == "elastic" and .ratio == 8 and .neighbours == 0)' bochs.jsonl >>bochs-ablation.jsonl
    print_ablation bochs-ablation.jsonl
}

model_cells() {
    printf '%s\n' "--pcpus $1 --set hrtick="{0,1}" --ratio "{2,4,8}{""," --neighbour busy"}
}

# A yield forfeits its slice, as on a current kernel. Every rival runs on 8 pCPUs, and the best four locks also on 80.
bench_elastic_model() {
    local runner=(spinvisor-model --groups vm --set forfeit=1 --warmup 100ms --duration 60ms) at_once=${AT_ONCE-2} cells
    mapfile -t cells < <(model_cells 8)
    contest simulated-8 1 8 "${cells[@]}" < <(settings_of 10us 32768spins)
    mapfile -t cells < <(model_cells 80)
    contest simulated-80 0 6 "${cells[@]}" < <(over simulated-8-heats.jsonl "$labels"'group_by(.config.lock)
        | sort_by(-(group_by(rival) | map(rates.mean) | max))[:4][] | map(rival) | unique[]')
    cat simulated-{8,80}.jsonl >simulated.jsonl
    judge simulated.jsonl 1.00
    rm -f ablation-model.jsonl
    ablations | cross "--pcpus 8 --ratio 8" "--pcpus 8 --vms 2 --set hrtick=1" "--pcpus 8 --ratio 4 --neighbour busy --ple off" | run_all ablation-model.jsonl 6
    print_ablation ablation-model.jsonl
}
