# shellcheck shell=bash disable=SC2154,SC2016 # jq has variables too
# The gate that docs/reports.md recommends, on real sweeps. Each sweep is OLD to the one after it.

# recipe LINE: of that page's commands, with its continuations.
recipe() {
    awk '/^As a gate in CI/ { found = 1 } found && /^```/ { if (inside++) exit; next } inside' "$here/../../docs/reports.md" |
        sed -e :a -e '/\\$/ { N; s/\\\n//; ba }' | sed -n "$1p"
}

# gate_passes OLD NEW
gate_passes() {
    local status=0
    bash -c "$(recipe 2 | sed "s,old.jsonl,$1,; s,new.jsonl,$2,")" >scratch/log 2>&1 || status=$?
    [ $status -le 1 ] || {
        cat scratch/log
        exit 1
    }
    return $status
}

# A slower configuration is a real sweep's, with its rates scaled. Scale does not change when it settles.
bench_gate() {
    local pairs=10 passed=0 pair command config configs
    command="$(recipe 1) --pcpus 2 ${without_kvm[*]}"
    rm -f gate-*.jsonl
    for pair in $(seq 0 $pairs); do
        timed gate-side bash -c "$command --calibration scratch/calibration -o gate-$pair.jsonl"
    done
    mapfile -t configs < <(over gate-0.jsonl 'map(.config | {lock, ratio}) | unique[]')
    for pair in $(seq $pairs); do
        if gate_passes "gate-$((pair - 1)).jsonl" "gate-$pair.jsonl"; then passed=$((passed + 1)); fi
        for config in "${configs[@]}"; do
            jq -c --argjson slow "$config" 'if (.config | {lock, ratio}) == $slow then .result.ops_per_s *= 0.7 else . end' \
                "gate-$pair.jsonl" >scratch/slower
            if gate_passes "gate-$((pair - 1)).jsonl" scratch/slower; then echo "[$config, 0]"; else echo "[$config, 1]"; fi
        done >>scratch/caught
        spinvisor compare "gate-$((pair - 1)).jsonl" "gate-$pair.jsonl" --format json 2>/dev/null |
            jq 'map(.change_percent)' >>scratch/changes || true
    done
    target "configurations" "${#configs[@]}"
    target "a side, s: the median" "$(median gate-side .seconds)"
    target "  the longest" "$(over scratch/gate-side 'map(.seconds) | max')" '<=' 181
    target "unchanged pairs that pass, of $pairs" $passed '>=' 9
    target "pairs that fail with one configuration 30% slower, of $pairs: the mean" \
        "$(over scratch/caught "map(.[1]) | mean * $pairs")" '>=' 9
    target "  for the configuration that is hardest to catch" \
        "$(over scratch/caught 'group_by(.[0]) | map(map(.[1]) | add) | min')" '>=' 9
    target "drift: the most that a pair's median configuration moved, %" "$(over scratch/changes 'map(median | fabs) | max')"
    target "  and that any configuration did" "$(over scratch/changes 'flatten | map(fabs) | max')"
}
