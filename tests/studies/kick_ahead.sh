# shellcheck shell=bash disable=SC2016
# Whether kick-ahead pays in pv-qspinlock. docs/locks.md has the answer.

# gains FILE: for each cell, the throughput with kick-ahead over that without.
gains() {
    lines "$1" 'group_by(.config | [.ratio, .hold_ns, .tune.stealing, .tune["wait-early"]])[]
        | group_by(.config.tune["kick-ahead"]) | .[0] as $off | .[1:][]
        | [(.[0].config | "ratio \(.ratio), hold \(.hold_ns) ns, " + (.tune | "stealing \(.stealing), wait-early \(.["wait-early"]): \(.["kick-ahead"])")),
           ratio(.result.ops_per_s; .; $off)]'
}

# Today's lock, and that of 2015, for which kick-ahead was written.
bench_kick_ahead() {
    local age
    rm -f kick-ahead-both.jsonl
    echo "  on this host"
    for age in on off; do
        sweep kick-ahead --lock pv-qspinlock --ratio 1,2,4,8 --tune "kick-ahead=0,1,4,stealing=$age,wait-early=$age" \
            --repeat 10 --duration 400ms --warmup 100ms
        cat kick-ahead.jsonl >>kick-ahead-both.jsonl
    done
    gains kick-ahead-both.jsonl
}

# The second workload is that of reproduce sleepy, in which one halt causes the next.
bench_kick_ahead_model() {
    echo "  simulated, with 80 pCPUs"
    printf -- '--tune %s\n' {stealing=on\,wait-early=on,stealing=off\,wait-early=off}" "{"--ratio 1,2,4","--ratio 1 --hold 2us --think 0 --halt-poll 0"} |
        simulate kick-ahead-model.jsonl --lock pv-qspinlock --pcpus 80 --tune kick-ahead=0,1,4 --spin 32768spins --repeat 6 --duration 50ms --warmup 30ms
    gains kick-ahead-model.jsonl
}
