# shellcheck shell=bash disable=SC2016,SC2154 # jq has variables too, and run sets ours
# How often sweep --against is right, and how long it takes, under Bochs.

# against NAME FLAG...: four configurations. Adds its rows to NAME.json, and its time to the samples of NAME.
against() {
    timed "$1" sh -c 'exec "$@" >>"$0"' "$1.json" spinvisor sweep --emulate=intel --lock ticket,qspinlock --ratio 2,4 \
        --stalls --format json -o "$1.jsonl" "${@:2}"
}

bench_against_itself() {
    rm -f itself.json{,l}
    for _ in {1..10}; do
        against itself --hold 8us --think 40us --duration 200ms --warmup 20ms --stall-threshold 20us --against ''
    done
    target "sweeps of 10 that claim a difference from themselves" \
        "$(over itself.json 'map(select(any(.verdict != "no difference shown"))) | length')" '<=' 1
    target "  one sweep, s" "$(median itself .seconds)"
}

bench_against_loss() {
    local stock=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/6.12 fault
    "$here/../../setup/kernel" 6.12+source
    "$here/../faults/run" "$build" none
    fault=$(awk '$1 == "fault" && ++number && $3 == "ple-does-not-yield" { print number }' "$here/../faults/list.sh")
    set -- "$stock"/boot/vmlinuz-*
    rm -f loss.json{,l}
    for _ in {1..5}; do
        against loss --kernel "$stock" --modules "$build/faults/${1##*/vmlinuz-}/modules" \
            --kvm-option "fault=$fault" --against '--modules= --kvm-option='
    done
    target "sweeps of 5 that show the loss when PLE does not yield" \
        "$(over loss.json 'map(select(any(.verdict | contains("slower")))) | length')" '>=' 5
    target "  rows of 20 that do" "$(over loss.json 'add | map(select(.verdict | contains("slower"))) | length')"
    target "  one sweep, s" "$(median loss .seconds)"
}

bench_against_time() {
    rm -f defaults.json{,l}
    against defaults --against '--kvm-option ple_window=8192'
    target "sweep --against with the default lengths, s" "$(median defaults .seconds)" '<' 300
}
