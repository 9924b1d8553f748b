# shellcheck shell=bash disable=SC2016,SC2154
# The model against this host, and then against the papers. See docs/model.md.

FITTED='["ticket", "pv-ticket", "yield"]'

# simulate FILE FLAG...: two at a time, one for each line of further flags in the input.
simulate() {
    rm -f "$1"
    xargs -L 1 -P 2 spinvisor-model "${@:2}" -o "$1" >/dev/null
}

bench_model() {
    local cells machine=hardware
    measure_every_lock
    [ "$(jq .host.software_kvm scratch/calibration)" != true ] || machine=software
    [ "$(jq .config.native scratch/calibration)" != true ] || machine=threads
    printf -- '--ratio %s\n' 1 2 4 8 |
        simulate validation.jsonl --machine $machine --pcpus 2 --lock "$(sound_locks)" --repeat 3
    cat locks.jsonl validation.jsonl >scratch/both
    cells='[group_by(.config | [.lock, .ratio])[] | {lock: .[0].config.lock, ratio: .[0].config.ratio}
        + (group_by(.host.emulator) | map(map(.result.ops_per_s) | median) | {real: .[0], model: .[1]})
        | select(.lock | IN('$FITTED'[]) | not) | .factor = .model / .real]'
    over scratch/both "$cells"'[] | [.real, .model] | @tsv' >validation.tsv
    echo "  --machine $machine over measured throughput at ratios 1, 2, 4 and 8; ! is out by more than 2"
    over scratch/both "$cells"' | group_by(.lock)[] | [.[0].lock, .[].factor] | @tsv' |
        awk '{ printf "  %-16s", $1; for (i = 2; i <= NF; i++) printf " %8.2f%s", $i, ($i > 2 || $i < 0.5 ? "!" : " "); print "" }'
    target "the share of cells within a factor of 2" \
        "$(over scratch/both "$cells"' | (map(select(.factor >= 0.5 and .factor <= 2)) | length) / length')" '>=' 0.8
    target "their rank correlation" "$(over scratch/both "$cells"' | spearman(map(.real); map(.model))')" '>=' 0.9
    bench_model_speed
}

wakes() {
    printf -- '--set wake=%s\n' 5us 2500ns 10us
}

# by_wake FILE GROUPS FIGURE: for each group of records, the figure with the wake as it is, halved and doubled.
by_wake() {
    over "$1" 'def wake: .host.cpu_model | if test("2500ns") then 1 elif test("wake=10us") then 2 else 0 end;
        def gain($lock; $over): ratio(.result.ops_per_s; of($lock); of($over));
        '"$2"' | .[0] as $name | [$name, (.[1] | group_by(wake)[] | ['"$3"'] | flatten | join(" "))] | @tsv' |
        awk -F '\t' '{
            printf "  %-56s", $1
            for (i = 2; i <= NF; i++) printf " %-24s", sprintf(split($i, x, " ") > 1 ? "%.3g (%.3g to %.3g)" : "%.3g", x[1], x[2], x[3])
            print "" }'
}

# These workloads were fixed before the model first ran them. Where VMs share the host, a VM that is
# alone keeps its lock a third busy, as the default workload does on 2 CPUs. The APSys runs are
# those of reproduce sleepy.
bench_model_papers() {
    local lock common=(--halt-poll 0 --warmup 50ms)
    # Which vCPUs of a VM happen to run together decides a run, so these need many seeds.
    local vee=("${common[@]}" --repeat 16 --pcpus 8 --ple off --think 9200ns --spin 2048spins --tau 16384spins --duration 300ms)
    local by_vms='group_by(.config.vms)[] | "\(.[0].config.vms) VM(s)" as $vms'

    echo "  all simulated; the columns have the wake cost as it is, halved and doubled"
    wakes | simulate vee.jsonl "${vee[@]}" --vms 1,2,3 --lock ticket,preemptable,pv-ticket,pv-preemptable
    for lock in preemptable pv-ticket pv-preemptable; do
        by_wake vee.jsonl "$by_vms | [\"VEE, \" + \$vms + \": $lock over ticket\", .]" "gain(\"$lock\"; \"ticket\")"
    done
    wakes | simulate lwp.jsonl "${vee[@]}" --vms 1,2 --stalls --duration 1s
    by_wake lwp.jsonl "$by_vms"' | ["VEE, " + $vms + ": % of preemptions that are a waiter'"'"'s", .]' \
        '100 * (map(.stalls.waiter) | add) / (map(.stalls | .waiter + .holder) | add)'

    wakes | simulate letter.jsonl "${common[@]}" --repeat 6 --pcpus 32 --set socket=8 --ple on --think 38us --spin 32768spins \
        --vms 1,2,3,4 --lock ticket,pv-ticket --duration 100ms
    by_wake letter.jsonl "$by_vms"' | ["cover letter, " + $vms + ": pv-ticket over ticket, with PLE", .]' 'gain("pv-ticket"; "ticket")'

    wakes | simulate apsys.jsonl "${common[@]}" --repeat 3 --pcpus 80 --vcpus "$(seq -s, 10 10 80)" --hold 2us --think 0 --spin 32768spins \
        --lock pv-ticket,oticket --warmup 20ms --duration 50ms
    local by_vcpus='group_by(.config.vcpus)[] | "APSys, \(.[0].config.vcpus) vCPUs: " as $name'
    by_wake apsys.jsonl "$by_vcpus"' | [$name + "pv-ticket, thousands a second", of("pv-ticket")]' 'rates.mean | exp / 1000'
    by_wake apsys.jsonl "$by_vcpus"' | [$name + "its halt exits for each operation", of("pv-ticket")]' 'map(.exits.halt / .result.ops) | mean'
    by_wake apsys.jsonl "$by_vcpus"' | [$name + "those of oticket", of("oticket")]' 'map(.exits.halt / .result.ops) | mean'
    by_wake apsys.jsonl "$by_vcpus"' | [$name + "oticket over pv-ticket", .]' 'gain("oticket"; "pv-ticket")'

    over vee.jsonl 'map(select(.host.cpu_model | test("wake") | not)) | group_by(.config.vms)[]
        | [.[0].config.vms, (of("ticket"), of("preemptable"), of("pv-ticket"), of("pv-preemptable") | rates.mean | exp)] | @tsv' >vee.tsv
    over apsys.jsonl 'map(select(.host.cpu_model | test("wake") | not)) | group_by(.config.vcpus)[]
        | [.[0].config.vcpus, (of("pv-ticket"), of("oticket") | (rates.mean | exp), (map(.exits.halt / .result.seconds) | mean))] | @tsv' >apsys.tsv
    [ ! -e validation.tsv ] || gnuplot "$here/../studies/model.gnuplot" >model.svg
}
