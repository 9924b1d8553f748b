# shellcheck shell=bash disable=SC2154
# The benchmarks that guard spinvisor's own speed.

# build_without NAME SED_SCRIPT: a build whose measuring loop has had something cut out.
build_without() {
    mkdir "scratch/$1"
    cp -r "$here"/../../{Makefile,guest,harness,hypercalls,vmm} "scratch/$1"
    sed -i -E "$2" "scratch/$1/guest/worker.c"
    if cmp -s "$here/../../guest/worker.c" "scratch/$1/guest/worker.c"; then return 1; fi
    env -u MAKEFLAGS -u MAKELEVEL -u BUILD make -C "scratch/$1" >/dev/null
}

bench_op_times() {
    build_without op-times '/TIMED_OP/d; s/uint64_t end_tsc = cpu_clock\(\)/uint64_t end_tsc = begin_tsc/'
    for _ in {1..21}; do
        program=scratch/op-times/build/spinvisor rate_of --vcpus 1 >>scratch/untimed
        rate_of --vcpus 1 >>scratch/timed
    done
    guard "timing each operation, over a build that does not" "$(paired timed untimed)" '>' 0.97
}

bench_measuring() {
    for _ in {1..15}; do
        rate_of --vcpus 1 >>scratch/guest
        rate_of --vcpus 1 --native >>scratch/native
        probes ck "$(jq .config.hold_count scratch/calibration)" "$(jq .config.think_count scratch/calibration)" >>scratch/ck
        rate_of --vcpus 1 --hold 0 --think 0 >>scratch/guest-empty
        probes ck 0 0 >>scratch/ck-empty
    done
    guard "one vCPU in a guest over --native" "$(paired guest native)" '>=' 0.90
    guard "one vCPU in a guest over Concurrency Kit's ticket lock" "$(paired guest ck)" '>=' 0.95
    target "the cost of measuring, ns for each operation" "1e9 / $(median guest-empty) - 1e9 / $(median ck-empty)"
}

bench_stalls() {
    local lock
    build_without recorder 's/if \((worker->)?job->log_capacity\)/if (0)/'
    for _ in {1..15}; do
        for lock in ticket:1 ticket:2 tas:2; do
            rate_of --lock "${lock%:*}" --ratio "${lock#*:}" >>"scratch/off-$lock"
            rate_of --lock "${lock%:*}" --ratio "${lock#*:}" --stalls >>"scratch/on-$lock"
        done
        rate_of --vcpus 1 >>scratch/with
        program=scratch/recorder/build/spinvisor rate_of --vcpus 1 >>scratch/without
    done
    for lock in ticket:1 ticket:2 tas:2; do
        guard "${lock%:*} at ratio ${lock#*:}: --stalls over none" "$(paired "on-$lock" "off-$lock")" '>' 0.90
    done
    guard "--stalls off over a build without it" "$(paired with without)" '>' 0.98
    for lock in ticket pv-ticket tas; do
        spinvisor run --pcpus 2 "${without_kvm[@]}" --lock $lock --trace scratch/trace >/dev/null 2>&1
        target "--trace of $lock, MB" "$(wc -c <scratch/trace) / 1e6" '<' 50
    done
}

bench_startup() {
    local vcpus short=(spinvisor run --pcpus 2 --duration 1ms --warmup 0)
    for _ in {1..21}; do
        timed ours "${short[@]}" --vcpus 16
        timed bare bare start 16
        timed qemu timeout 20 qemu-system-x86_64 -M microvm -accel kvm -smp 16 -S -nodefaults -display none -monitor stdio <<<quit
    done
    for _ in {1..9}; do
        for vcpus in 16 160 1000; do
            timed "scale-$vcpus" "${short[@]}" --vcpus $vcpus
        done
        timed bare-1000 bare start 1000
    done
    target "16 vCPUs and a 1 ms window, the whole process, ms" "1000 * $(median ours .seconds)"
    guard "  over QEMU's microvm, started paused and quit" "$(paired ours qemu .seconds)" '<=' 0.333
    guard "  over a bare loop of the ioctls" "$(paired ours bare .seconds)" '<=' 3
    slope() { echo "(($(median "scale-$2" "$3") - $(median "scale-$1" "$3")) / ($2 - $1))"; }
    target "ms for each further vCPU, from 16 to 160" "1000 * $(slope 16 160 .seconds)"
    aim "  from 160 to 1000, over that" "$(slope 160 1000 .seconds) / $(slope 16 160 .seconds)" '<=' 1.5
    guard "1000 vCPUs over a bare loop of the ioctls" "$(paired scale-1000 bare-1000 .seconds)" '<=' 3
    target "KiB resident for each further vCPU, from 16 to 160" "$(slope 16 160 .kib)" '<=' 256
    target "  from 160 to 1000, over that" "$(slope 160 1000 .kib) / $(slope 16 160 .kib)" '<=' 1.5
    aim "KiB resident for each of 16 vCPUs, the whole process included" "$(median scale-16 .kib) / 16" '<=' 256
}

bench_handoff() {
    for _ in {1..11}; do
        probes handoff >>scratch/handoff
        timeout 60 bare handoff >>scratch/bare-handoff
    done
    target "halt to wake on the vmm path, us" "$(median handoff) / 1000"
    guard "  over a bare loop of the same exits and futex calls" "$(paired handoff bare-handoff)" '<=' 1.2
}

bench_deadlines() {
    for _ in {1..5}; do
        timed smoke spinvisor smoke
        timed crowd spinvisor run --pcpus 2 --vcpus 256
        interrupt_ms=1000 timed interrupt spinvisor run --pcpus 2 --vcpus 256 --duration 1m
    done
    timed demo make -C "$here/../.." BUILD="$build" demo
    aim "smoke, s" "$(median smoke .seconds)" '<' 5
    target "make demo, s" "$(median demo .seconds)" '<' 30
    target "256 vCPUs on ticket: s beyond warm-up and window" "$(median crowd .seconds) - 1.2" '<' 3
    target "256 vCPUs on ticket: s from Ctrl-C to the end" "$(median interrupt .seconds)" '<' 1
}

# The bare boot has the same emulator and kernel, no modules, and a first process that powers off.
bench_emulate() {
    local kernel
    kernel=$(find "${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/default" -type f -name 'vmlinuz*' -print -quit)
    mkdir scratch/root
    cp "$(command -v busybox)" scratch/root/poweroff
    (cd scratch/root && echo poweroff | cpio --quiet -o -H newc) >scratch/initramfs
    for _ in {1..7}; do
        timed boot timeout 120 qemu-system-x86_64 -accel tcg,thread=single -cpu max,+svm -smp 2 -m 2048 -nodefaults \
            -nic none -display none -no-reboot -serial null -kernel "$kernel" -initrd scratch/initramfs \
            -append 'console=ttyS0,115200 loglevel=5 mitigations=off no_timer_check tsc=reliable cryptomgr.notests rdinit=/poweroff -- -f'
        timed emulated spinvisor run --emulate
        timed here spinvisor run --native
    done
    for _ in 1 2 3; do
        timed emulated-smoke spinvisor smoke --emulate
    done
    target "a bare boot under QEMU, s" "$(median boot .seconds)"
    jq -n --slurpfile emulated scratch/emulated --slurpfile here scratch/here \
        '[$emulated, $here] | transpose[] | {seconds: (.[0].seconds - .[1].seconds)}' >scratch/added
    target "what --emulate adds to a default run, s" "$(median added .seconds)"
    guard "  over a bare boot" "$(paired added boot .seconds)" '<=' 1.5
    aim "smoke --emulate, s" "$(median emulated-smoke .seconds)" '<=' 20
    target "  over a bare boot" "$(median emulated-smoke .seconds) / $(median boot .seconds)" '<=' 18
}

bench_report() {
    local count seed
    sweep records --lock tas,ticket,pv-ticket,elastic --ratio 1,2,3,4,1.5 --repeat 5 --duration 10ms --warmup 0
    for count in 100 1000; do
        # Each copy gets a seed of its own, or it would count as a duplicate.
        for seed in $(seq $count); do sed "s/\"seed\":1,/\"seed\":$seed,/" records.jsonl; done >"scratch/$count.jsonl"
    done
    for _ in 1 2 3; do
        timed small spinvisor report scratch/100.jsonl --html scratch/page.html
        timed large spinvisor report scratch/1000.jsonl --html scratch/page.html
        timed parsed jq empty scratch/1000.jsonl
    done
    aim "100,000 records of $(($(wc -c <scratch/1000.jsonl) / 1000000)) MB, with --html: s" "$(median large .seconds)" '<' 10
    guard "  time over that of jq, which only parses them" "$(paired large parsed .seconds)" '<=' 2
    target "  MiB resident" "$(median large .kib) / 1024" '<' 300
    guard "  time over that of 10,000" "$(paired large small .seconds)" '<=' 12
}

# Runs in two humps make compare look for collapses, in every configuration.
bench_compare() {
    local count side
    spinvisor run --native --duration 10ms --warmup 0 --format json 2>/dev/null >scratch/one
    for count in 4000 40000; do
        for side in 1 2; do
            jq -c --argjson count $count --argjson side $side '{schema, status, config, host: {name: .host.name}}
                | range($count) as $config | range(6) as $run | .config.hold_ns = 1000 + $config
                | .result.ops_per_s = (if $run < 2 then 1e3 else 1e6 end) * (1 + $run / 100) + $side' scratch/one >"scratch/$count-$side"
        done
    done
    for _ in 1 2 3; do
        timed few spinvisor compare scratch/4000-1 scratch/4000-2
        timed many spinvisor compare scratch/40000-1 scratch/40000-2
    done
    target "40,000 configurations with two humps: s" "$(median many .seconds)"
    guard "  time over that of 4,000" "$(paired many few .seconds)" '<=' 12
}

# The sampler has a CPU of its own beside one vCPU, and none beside a vCPU on each CPU.
bench_interval() {
    local pcpus
    for pcpus in 1 "$(nproc)"; do
        rm -f interval.jsonl
        for _ in $(seq 20); do
            rate_of --lock tas --pcpus "$pcpus" --ratio 1 --label plain -o interval.jsonl >/dev/null
            rate_of --lock tas --pcpus "$pcpus" --ratio 1 --label sampled -o interval.jsonl --interval 10ms >/dev/null
        done
        set -- "$(over interval.jsonl 'ratio(.result.ops_per_s; map(select(.series)); map(select(.series | not)))')"
        if [ "$pcpus" -lt "$(nproc)" ]; then
            guard "--interval 10ms over none, with a free CPU" "$1" '>=' 0.98
        else
            target "--interval 10ms over none, with no free CPU" "$1"
        fi
    done
}

bench_model_speed() {
    for _ in 1 2 3; do
        timed ticket-80 spinvisor-model --pcpus 80 --ratio 1 --warmup 0
        timed elastic-80 spinvisor-model --pcpus 80 --ratio 1 --warmup 0 --lock elastic
    done
    target "a simulated second of 80 vCPUs, s: ticket" "$(median ticket-80 .seconds)" '<' 10
    target "  elastic" "$(median elastic-80 .seconds)" '<' 10
}
