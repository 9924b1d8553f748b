# shellcheck shell=sh disable=SC2086 # $MANUALS_LINE is a command
# Inside QEMU: boots the system in the tar file $DEBIAN, and runs the manual's systemd-run line there.
# MANUALS_LINE has that line, up to spinvisor's flags.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

FLAGS='--groups vcpu --quota 20 --lock tas --duration 500ms --warmup 0 --exit-reasons off --format json'

# This machine has its own init, so systemd is the first process of a namespace. It has the host's
# whole cgroup hierarchy all the same.
boot() {
    mkdir /debian
    mount -t tmpfs -o mode=755 tmpfs /debian
    tar -xf "$DEBIAN" -C /debian
    cp /bin/spinvisor-static /debian/usr/bin/spinvisor
    echo 'user:x:1000:1000::/tmp:/bin/sh' >>/debian/etc/passwd
    echo 'user:*:1::::::' >>/debian/etc/shadow
    chmod 666 /dev/kvm
    container=lab unshare -m -p -f sh -ec '
        cd /debian
        mount --rbind /dev dev
        mount -t proc proc proc
        mount -t sysfs sysfs sys
        mount -t cgroup2 cgroup2 sys/fs/cgroup
        mount --move . /
        exec chroot . /sbin/init --unit=multi-user.target systemd.mask=console-getty.service' >/tmp/boot 2>&1 &
    until init=$(pidof systemd init | tr ' ' '\n' | sort -n | head -n 1) && [ -S "/proc/$init/root/run/dbus/system_bus_socket" ]; do
        kill -0 $! || exit 1
        sleep 1
    done
    logged_in root systemctl --version | head -n 1
}

# logged_in USER COMMAND...: in a session of logind's, as after ssh.
logged_in() {
    who=$1
    shift
    PATH=/usr/bin:/bin nsenter -t "$init" -m -p -r -w /usr/bin/su -l "$who" -c "$*"
}

# groups_are_made USER LINE...
groups_are_made() {
    exits 0 logged_in "$@" run $FLAGS
    holds '.status == "ok" and .config.groups == "vcpu" and .result.throttled_seconds > 0'
    exits 0 logged_in "$@" probe --format json
    holds '.features.groups.available'
    [ -z "$(find /cgroup -name 'spinvisor.*')" ]
}

# is_refused TEXT USER COMMAND...
is_refused() {
    text=$1
    shift
    exits 77 logged_in "$@" run $FLAGS
    has err "$text"
    has err '--scope -p Delegate=yes spinvisor'
}

boot
roots_line=$(echo "$MANUALS_LINE" | sed 's/ --user//')
check groups_are_made root $roots_line
check groups_are_made user $MANUALS_LINE
check is_refused 'needs a delegated cgroup' root systemd-run --scope spinvisor
check is_refused 'needs a delegated cgroup' user systemd-run --user --scope spinvisor
check is_refused 'systemd has not delegated' user systemd-run --user --scope -p CPUWeight=200 spinvisor
check is_refused 'may not write to its cgroup' user spinvisor
kill -KILL "$init"
finish
