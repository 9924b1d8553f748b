#!/usr/bin/env bash
# Help, and what bad input and hard hosts are told.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# refuses TEXT ARGUMENT...: even without KVM, bad usage is exit 2 and names its cause.
refuses() {
    SPINVISOR_KVM=/nonexistent exits 2 spinvisor "${@:2}"
    has err "$1"
    [ ! -s out ]
}

helps() {
    exits 0 spinvisor "$1" --help
    has out "Usage: spinvisor $1"
    has out "  spinvisor $1"
}

lists_locks_and_workloads() {
    exits 0 spinvisor list --format json
    holds '[.locks[].name] | contains(["tas", "ticket", "pv-ticket", "preemptable", "pv-preemptable", "broken",
        "oticket", "iticket", "yield", "mcs", "qspinlock", "pv-qspinlock", "elastic", "malthusian", "mcs-tp", "yield-to-owner"])'
    holds '[.workloads[].name] | contains(["counter", "messages", "allocator", "build", "orders", "shootdown"])'
    holds '.locks[] | select(.name == "elastic") | .bytes <= 8'
    exits 0 spinvisor list
    has out 'stealing=on'
}

has_a_version() {
    exits 0 spinvisor --version
    grep -qE '^spinvisor [0-9]+\.[0-9]+\.[0-9]+(\+g[0-9a-f]+(-dirty)?)?$' out
}

# released_abbreviation_means FILTER ARGUMENT...
released_abbreviation_means() {
    exits 0 spinvisor "${@:2}" --n --duration 1ms --warmup 0 -o runs.jsonl
    mv runs.jsonl out
    holds "$1"
}

# Each line of the data has a command and its flags, as one release had them.
released_abbreviations_are_not_ambiguous() {
    awk '{
        for (i = 2; i <= NF; i++)
            for (n = 1; n <= length($i); n++) {
                prefix = substr($i, 1, n)
                rivals = 0
                for (j = 2; j <= NF; j++) rivals += j != i && index($j, prefix) == 1
                if (!rivals || prefix == $i) print $1, "--" prefix
            }
    }' "$root/tests/data/released-flags.txt" | sort -u >prefixes
    has prefixes 'sweep --se'
    while read -r command prefix; do
        "$BUILT/spinvisor" "$command" "$prefix" --help --help >/dev/null
    done <prefixes
}

# unusable_kvm PATH TEXT
unusable_kvm() {
    export SPINVISOR_KVM=$1
    exits 77 spinvisor run
    has err "$2"
    has err --native
    exits 77 spinvisor probe --format json
    holds '.features.kvm.available == false'
    exits 0 quick run
}

forced_choice_never_falls_back() {
    need_kvm
    probed '.features.kvm_kick.available and .features.ple.available' && skip "this host lacks nothing"
    if ! probed .features.kvm_kick.available; then
        exits 77 spinvisor run --wake kvm
        has err 'no kvm wake path'
        exits 77 spinvisor run --tick 100
    fi
    if ! probed .features.ple.available; then
        exits 77 spinvisor sweep "${kvm[@]}" --ple on,off -o records
        [ ! -s records ]
    fi
}

hosts_vcpu_limit_is_stated() {
    need_kvm
    limit=$(probed .max_vcpus)
    exits 2 spinvisor run "${kvm[@]}" --vcpus $((limit + 1))
    has err "$limit"
}

for command in run sweep report compare reproduce smoke torture probe list; do
    check helps $command
done
check lists_locks_and_workloads
check has_a_version
check refuses "name a command"
check refuses "did you mean 'sweep'" swep
check refuses "did you mean 'duration'" run --durration 1s
check refuses "has no flag -x" run -x
check refuses "--lock needs a value" run --lock
check refuses "should be written --native" run --native=yes
check refuses "unexpected argument 'tas'" run tas
check refuses "--lock: unknown lock 'pv_tiket'; did you mean 'pv-ticket'" run --lock pv_tiket
check refuses "--workload: unknown workload" run --workload ""
check refuses "--format: unknown value 'xml'" run --format xml
check refuses "--duration: '5' needs a unit" run --duration 5
check refuses "--duration: '0' is out of range; give 100us to 60m" run --duration 0
check refuses "--spin: '2048' needs a unit" run --spin 2048
check refuses "--vcpus: '99999999999999999999' is not a whole number from 1 to 4096" run --vcpus 99999999999999999999
check refuses "--vms: '65' is not a whole number from 1 to 64" run --vms 65
check refuses "limit of 4096 in all" run --vms 64 --vcpus 65
check refuses "limit of 4096 vCPUs" run --ratio 18446744073709551615
check refuses "the nearest that do are 3 and 6" run --pcpus 1 --vms 3 --ratio 4
check refuses "the nearest that do are 1 and 2" run --pcpus 1 --ratio 1:2
check refuses "--ratio and --vcpus" run --ratio 2 --vcpus 4
check refuses "--pcpus and --cpu-list" run --pcpus 1 --cpu-list 0
check refuses "--ring needs a VM" run --native --ring 0
check refuses "--pcpus: this process may use only" run --pcpus 1024
check refuses "--cpu-list: '1023' goes beyond" run --cpu-list 1023
check refuses "--tune, for ticket: unknown tunable" run --tune stealing=off
check refuses "--tune stealing: unknown value 'maybe'" run --lock pv-qspinlock --tune stealing=maybe
check refuses "--label: it must be UTF-8" run --label $'\xff'
check refuses "--lock: unknown lock ''" sweep --lock tas,,ticket
check refuses "none of these locks has a tunable 'near'" sweep --lock tas,ticket --tune near=3
check refuses "the limit is 10000" sweep --seed "$(seq -s, 101)" --vcpus "$(seq -s, 100)"
check refuses "--settle: 'tight' is not a percentage" sweep --settle tight
check refuses "--budget needs --settle" sweep --budget 1m
check refuses "--budget: '3' needs a unit" sweep --settle 10 --budget 3
check refuses "--resume needs -o" sweep --resume
check refuses "--baseline: mcs is not in --lock" sweep --lock tas --baseline mcs
check refuses "--threshold: 'much'" compare --threshold much a b
check refuses "--metric: unknown metric 'wiat'; did you mean 'wait'" compare --metric ops,wiat a b
check refuses "--idle: '2s' is out of range" run --idle 2s
check refuses "--ipi: unknown value 'nmi'" run --ipi nmi
check refuses "--neighbour: unknown job 'bussy'; did you mean 'busy'" sweep --neighbour tas,bussy
check refuses "--groups: unknown value 'vcpus'; did you mean 'vcpu'" run --groups vcpus
check refuses "--quota: '0' is not a percentage from 1 to 100" run --quota 0
check refuses "--quota: '100.5' is not a percentage" sweep --quota 50,100.5
check refuses "--quota needs a group to cap" run --quota 25 --groups none
check refuses "--neighbours needs --neighbour" run --neighbours 2
check refuses "together the limit is 64 VMs" run --vms 60 --neighbour busy --neighbours 5
check refuses "2 VMs, neighbours included, on 1 pCPU; the nearest that do are 2 and 4" run --pcpus 1 --neighbour busy --ratio 3
check refuses "--tune targets: 'all' is not a whole number" run --workload shootdown --tune targets=all
check refuses "compare needs OLD NEW" compare a
check refuses "did you mean 'sleepy'" reproduce sleepey
check refuses "--require: unknown feature 'pel'" smoke --require pel
check refuses "did you mean 'kick'" smoke --only kik
check refuses "--allow: unknown bug 'page-in'" smoke --allow page-in
check refuses "--events: unknown event 'pagein'; did you mean 'page-in'" torture --events migrate,pagein
check refuses "--duration: '0' is out of range; give 100ms to 1440m" torture --duration 0
check refuses "--seed: 'x' is not a whole number" torture --seed x
check refuses "should be written --emulate=intel" smoke --emulate intel
check refuses "--emulate: unknown value 'arm'" run --emulate=arm
check refuses "--kernel needs --emulate" probe --kernel bzImage
check refuses "--pcpus: this emulator may use only 1" run --emulate=intel --pcpus 2
check refuses "--pcpus: this emulator may use only 1" run --emulate=amd-ple --pcpus 2
check refuses "--cpu-model needs Bochs" run --emulate --cpu-model ryzen
check refuses "--cpu-model takes one of the names" run --emulate=intel --cpu-model 'ryzen, count=2'
check refuses "is not NAME=VALUE" run --emulate --kvm-option 'a=1 init=/bin/sh'
check refuses "--sched-feature needs --emulate" smoke --sched-feature NO_PICK_BUDDY
check refuses "is not a feature's name" smoke --emulate --sched-feature ../x
check refuses "with --kvm-option" run --emulate --kernel-arg quiet --kernel-arg kvm_amd.npt=0
check refuses "--kernel-arg needs --emulate" run --kernel-arg preempt=full
check refuses "is not a parameter in ASCII" run --emulate --kernel-arg $'quiet\nprompt 1'
check refuses "is not a parameter in ASCII" run --emulate --kernel-arg 'quiet -- x'
check refuses "--exit-reasons needs a VM" run --native --exit-reasons on
check released_abbreviation_means .config.native run
check released_abbreviation_means '.config.seed == 7' sweep --repeat 1 --se 7 --b ticket
check released_abbreviations_are_not_ambiguous
check unusable_kvm /nonexistent 'load kvm_intel or kvm_amd'
check unusable_kvm /dev/null 'is unusable: KVM_GET_API_VERSION failed'
check forced_choice_never_falls_back
check hosts_vcpu_limit_is_stated
finish
