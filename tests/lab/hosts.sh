# shellcheck shell=sh disable=SC2016,SC3045 # inner shells have variables too, and busybox has these limits
# Inside QEMU, where root may make a host as people have it: three CPUs, of which 1 and 2 are isolated.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

short_run() {
    spinvisor run --lock tas --duration 300ms --warmup 0 --exit-reasons off --format json "$@"
}

# in_cgroup FILE VALUE COMMAND...
in_cgroup() (
    group=$(mktemp -d /sys/fs/cgroup/test.XXXXXX)
    echo "$2" >"$group/$1"
    echo 0 >"$group/cgroup.procs"
    shift 2
    exec "$@"
)

isolated_cpus_give_the_stated_ratio() {
    exits 0 short_run --cpu-list 1-2
    holds '.config.ratio == 2 and [.vcpus[].pcpu] == [1, 2, 1, 2] and all(.vcpus[]; .ops > 0)'
    lacks err isolated
    exits 0 short_run --cpu-list 1-2 --pin free
    has err 'the ratio is not the one stated'
}

# CPUs 0 and 2 are one socket, and CPU 1 is another.
on_two_sockets() {
    echo 0 >first
    echo 1 >second
    unshare -m sh -ec 'cpu=/sys/devices/system/cpu/cpu id=topology/physical_package_id
        mount --bind first ${cpu}0/$id; mount --bind second ${cpu}1/$id; mount --bind first ${cpu}2/$id
        exec taskset -c 0-2 spinvisor run --lock tas --duration 10ms --warmup 0 --format json "$@"' - "$@"
}

default_pcpus_share_a_socket() {
    exits 0 on_two_sockets --pcpus 2
    holds '.config.cpu_list == "0,2" and .host.sockets == [0]'
    lacks err 'span sockets'
    exits 0 on_two_sockets --pcpus 3
    has err 'the pCPUs span sockets'
}

throttling_is_not_other_work() {
    exits 0 in_cgroup cpu.max '20000 100000' spinvisor run --lock tas --duration 500ms --format json
    has err 'a cgroup quota of 0.2 CPUs'
    lacks err 'other work'
}

# The run is under way once its two vCPUs have threads.
frozen_run_says_so() {
    in_cgroup cgroup.freeze 0 spinvisor run --native --vcpus 2 --duration 2s --warmup 0 >out 2>err &
    until [ "$(cat /sys/fs/cgroup/test.*/cgroup.threads | wc -l)" -ge 3 ]; do sleep 0.1; done
    sleep 0.3
    for state in 1 0; do
        echo $state | tee /sys/fs/cgroup/test.*/cgroup.freeze
        sleep 0.3
    done
    wait $!
    has err 'the run was suspended'
    lacks err 'other work'
}

no_pending_signals_is_no_pass() {
    for command in run probe; do
        exits 1 sh -c "ulimit -i 0; exec spinvisor $command"
        has err 'ulimit -i'
    done
    exits 77 sh -c 'ulimit -i 0; exec spinvisor smoke'
    has err 'ulimit -i'
    exits 1 sh -c 'ulimit -i 0; exec spinvisor smoke --require kvm'
}

# Each limit stops it at another thread: ours, or on newer kernels KVM's own helper.
out_of_threads_ends_at_once() {
    for most in 1 2 3 4; do
        exits 1 in_cgroup pids.max $most spinvisor run --vcpus 4 --duration 60m
        has err pids.max
    done
    chmod 666 /dev/kvm
    exits 1 as_user 'ulimit -u 2; exec spinvisor run --vcpus 4 --duration 60m'
    has err 'ulimit -u'
}

shrink_cpuset() {
    echo 1 >"$cpuset/cpuset.cpus"
}

take_cpu_offline() {
    echo 0 >/sys/devices/system/cpu/cpu2/online
    trap 'echo 1 >/sys/devices/system/cpu/cpu2/online' EXIT
}

# loses_cpu HOW BEGUN ARGUMENT...: CPU 2 goes once the file out or records matches BEGUN.
loses_cpu() {
    cpuset=$(mktemp -d /sys/fs/cgroup/lost.XXXXXX)
    echo 1-2 >"$cpuset/cpuset.cpus"
    how=$1 begun=$2
    shift 2
    sh -c 'echo 0 >"$0/cgroup.procs"; exec taskset -c 1-2 spinvisor "$@"' "$cpuset" "$@" >out 2>err &
    until grep -qs "$begun" out records; do
        kill -0 $!
        sleep 0.1
    done
    $how
    status=0
    wait $! || status=$?
    [ $status -eq 77 ]
    has err 'CPU 2 has gone offline, or has left'
    lacks out 'not ok'
    [ "$1" != sweep ] || lacks records '"fault"'
}

mount -t cgroup2 cgroup2 /sys/fs/cgroup
echo '+cpu +cpuset +pids' >/sys/fs/cgroup/cgroup.subtree_control
build_as_user() {
    as_user spinvisor run --native --duration 1ms --warmup 0 --format csv >out 2>/dev/null
    field host.kvm_build | grep -E '^[0-9a-f]{12}$'
}

# Without the emulator's checksum, only the real build ids are left.
user_sees_a_module_come_and_go() {
    rm /job/checksum
    loaded=$(build_as_user)
    rmmod kvm_amd
    unloaded=$(build_as_user)
    insmod /modules/*-kvm-amd.ko
    [ "$unloaded" != "$loaded" ]
    [ "$(build_as_user)" = "$loaded" ]
}

check user_sees_a_module_come_and_go
check isolated_cpus_give_the_stated_ratio
check default_pcpus_share_a_socket
check throttling_is_not_other_work
check frozen_run_says_so
check no_pending_signals_is_no_pass
check out_of_threads_ends_at_once
for how in shrink_cpuset take_cpu_offline; do
    check loses_cpu $how schema sweep --lock tas --duration 20ms --repeat 500 -o records
    check loses_cpu $how 'wake: boot' smoke
    check loses_cpu $how seed torture --duration 12s
done
finish
