#!/bin/sh
# Finds a kernel and its KVM, packs an initramfs, and becomes the emulator. The program embeds this
# script; launch.c sets its variables, and its arguments are more files for /bin.
# shellcheck disable=SC2154
set -eu
umask 022
root=$folder/root

refuse() {
    printf '%s\n' "$2" >&2
    exit "$1"
}

need() {
    command -v "$1" >/dev/null || refuse 77 "--emulate=$vendor needs $1; install $packages"
}

# Distributions keep ISOLINUX in different places.
find_loader() {
    for place in /usr/lib/ISOLINUX /usr/lib/syslinux/modules/bios /usr/lib/syslinux/bios /usr/share/syslinux; do
        [ ! -f "$place/$1" ] || { echo "$place/$1" && return; }
    done
    refuse 77 "--emulate=$vendor needs $1; install $packages"
}

check_tools() {
    if [ "$vendor" = amd ]; then
        packages='qemu-system-x86 and cpio'
        need qemu-system-x86_64
    else
        packages='bochs, bochs-term, bochsbios, vgabios, isolinux, syslinux-common, xorriso and cpio'
        need bochs
        need xorriso
        isolinux=$(find_loader isolinux.bin)
        ldlinux=$(find_loader ldlinux.c32)
    fi
    need cpio
}

default_kernel() {
    for place in "${XDG_CACHE_HOME:-${HOME-}/.cache}/spinvisor/default/boot" /boot; do
        kernel=$(find "$place" -maxdepth 1 -name 'vmlinuz-*' -readable 2>/dev/null | sort -V | tail -n 1)
        [ -z "$kernel" ] || return 0
    done
    refuse 77 "--emulate found no readable kernel in /boot; install linux-image-cloud-amd64, run make setup, or give --kernel"
}

# The boot protocol has the magic HdrS at 0x202, and at 0x20e the place of the version's text.
choose_kernel() {
    [ -n "$kernel" ] || default_kernel
    given=$kernel
    [ ! -d "$kernel" ] || kernel=$kernel/arch/x86/boot/bzImage
    if [ ! -f "$kernel" ] || [ ! -r "$kernel" ]; then
        refuse 2 "--kernel: cannot read $kernel; give a bzImage or a built kernel tree"
    fi
    kernel=$(realpath -- "$kernel")
    [ "$(tail -c +515 "$kernel" | head -c 4 | tr -d '\0')" = HdrS ] || refuse 2 "--kernel: $given is not a bzImage"
    version_at=$(od -An -tu2 -j 526 -N 2 "$kernel")
    release=$(tail -c +$((version_at + 513)) "$kernel" | head -c 128 | tr '\0' ' ' | cut -d ' ' -f 1 | head -n 1)
    ln -s "$kernel" "$folder/kernel"
}

# Where a folder holds the modules of several kernels, only this one's will do.
choose_modules() {
    if [ -n "$modules" ]; then
        [ -d "$modules" ] || refuse 2 "--modules: $modules is not a folder"
        modules=$(realpath -- "$modules")
        set -- "$modules/lib/modules/$release" "$modules/$release" "$modules"
    else
        set -- "${kernel%/arch/x86/boot/bzImage}" "${kernel%/boot/*}/lib/modules/$release" \
            "${kernel%/boot/*}/usr/lib/modules/$release" "/lib/modules/$release"
    fi
    for modules; do
        [ ! -d "$modules" ] || return 0
    done
}

unpack() {
    case $1 in
    *.gz) packages=gzip && need gzip && gzip -dc "$1" ;;
    *.xz) packages=xz-utils && need xz && xz -dc "$1" ;;
    *.zst) packages=zstd && need zstd && zstd -qdc "$1" ;;
    *) cat "$1" ;;
    esac
}

# Adds a module after those that it depends on. One that is not found is taken to be built in.
add_module() (
    pattern=$(echo "$1" | sed 's/[-_]/[-_]/g').ko
    file=$(find "$modules/" \( -name "$pattern" -o -name "$pattern.[gx]z" -o -name "$pattern.zst" \) \
        -print -quit 2>/dev/null) || true
    [ -n "$file" ] && [ ! -e "$folder/$1.ko" ] || exit 0
    unpack "$file" >"$folder/$1.ko"
    for dependency in $(grep -aoE -m 1 'depends=[-_,a-z0-9]*' "$folder/$1.ko" | cut -d = -f 2 | tr , ' '); do
        add_module "$dependency"
    done
    number=$(find "$root/modules" | wc -l)
    ln "$folder/$1.ko" "$root/modules/$((100 + number))-$1.ko"
)

# add_program FILE NAME, with its libraries. The loader alone must keep its path.
add_program() {
    install -m 755 "$1" "$root/bin/$2"
    ldd "$root/bin/$2" 2>/dev/null | while read -r name arrow path _; do
        case $arrow:$name in
        '=>':/* | *:/*) install -D "$name" "$root$name" ;;
        '=>':*) cp -f "$path" "$root/lib/$name" ;;
        esac
    done
}

pack_initramfs() {
    mkdir "$root/bin" "$root/lib" "$root/modules" "$root/tmp"
    chmod 1777 "$root/tmp"
    add_module "kvm-$vendor"
    add_program "$self" spinvisor
    ln "$root/bin/spinvisor" "$root/spinvisor-init" # which stays, if another program takes that name
    for program; do
        add_program "$program" "${program##*/}"
    done
    chmod -R a+rX "$root"
    (cd "$root" && find . | cpio --quiet -o -H newc -R 0:0 -C 65536) >"$folder/initramfs"
}

# Any oops, warning or lock-up is a panic. An emulator's timers are too uneven for the boot's checks.
command_line() {
    printf '%s ' console=ttyS0,115200 loglevel=5 oops=panic panic_on_warn=1 softlockup_panic=1 panic=0 \
        mitigations=off no_timer_check tsc=reliable cryptomgr.notests rdinit=/spinvisor-init \
        LD_LIBRARY_PATH=/lib "$kernel_arguments"
    for option in $kvm_options; do # for a KVM that is built in
        printf '%s ' "kvm.$option" "kvm_$vendor.$option"
    done
}

# Each VM that comes or goes makes the kernel patch its own code. With thread=multi, QEMU 7.2 can
# keep a stale translation of the breakpoint that does it, and then loops for ever.
boot_qemu() {
    exec qemu-system-x86_64 -accel tcg,thread=single -cpu max,+svm -smp "$cpus" -m 2048 \
        -nodefaults -nic none -display none -no-reboot \
        -chardev "serial,id=console,path=$console" -serial chardev:console -debugcon file:/dev/stdout \
        -kernel kernel -initrd initramfs -append "$(command_line)"
}

# Bochs boots only from a disk. Debian's starts in its debugger, and has no display that shows nothing.
# Its clock counts instructions, so the load on this host cannot change what happens inside.
boot_bochs() {
    echo "default /kernel initrd=/initramfs $(command_line)" >isolinux.cfg
    cp "$isolinux" "$ldlinux" .
    xorriso -report_about SORRY -as mkisofs -quiet -f -o cd.iso -b isolinux.bin -no-emul-boot -boot-load-size 4 \
        -boot-info-table isolinux.bin ldlinux.c32 isolinux.cfg kernel initramfs 2>log || { cat log >&2 && exit 1; }
    echo c >continue.rc
    cat >bochsrc <<END
cpu: model=corei7_haswell_4770, count=1, ips=100000000, reset_on_triple_fault=0
clock: sync=none, time0=utc
megs: 512
ata0-master: type=cdrom, path=cd.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=term, dev=$console
port_e9_hack: enabled=1
display_library: term
speaker: enabled=0
sound: driver=dummy
log: /dev/null
END
    TERM=vt100 exec bochs -q -f bochsrc -rc continue.rc
}

check_tools
choose_kernel
choose_modules
pack_initramfs "$@"
cd "$folder"
if [ "$vendor" = amd ]; then boot_qemu; else boot_bochs; fi
