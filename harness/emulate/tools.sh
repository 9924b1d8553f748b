#!/bin/sh
# The first part of the script that becomes the emulator: it finds the programs that are needed.
# rules.mk joins the parts. The script's arguments are more files for /bin.
set -eu

# launch.c sets these variables. Some may be empty.
: "${machine?}" "${cpu_model?}" "${cpus?}" "${kernel?}" "${modules?}" "${kernel_arguments?}" "${kvm_options?}"
: "${folder?}" "${console?}" "${self?}" "${refusal?}" "${handover?}" "${user_path?}"

export LC_ALL=C PATH="/usr/bin:/bin:/usr/sbin:/sbin:/usr/local/bin${user_path:+:$user_path}"
cache=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor
vendor=${machine%-ple}

# refuse STATUS MESSAGE
refuse() {
    printf '%s\n' "$refusal$2" >&2
    exit "$1"
}

missing() {
    refuse 77 "--emulate=$machine needs $1; install $packages"
}

need() {
    command -v "$1" >/dev/null || missing "$1"
}

# find_emulator NAME...: the user's own build comes before the system's.
find_emulator() {
    for name; do
        found=$(PATH=${user_path:+$user_path:}$PATH:/usr/libexec && command -v "$name") || continue
        [ -f "$found" ] && [ -x "$found" ] && realpath -s -- "$found" && return
    done
    missing "$1"
}

# first_file WHAT PATH...
first_file() {
    what=$1
    shift
    for path; do
        [ -f "$path" ] && printf '%s\n' "$path" && return
    done
    missing "$what"
}

find_loader() {
    first_file "$1" "/usr/lib/ISOLINUX/$1" "/usr/lib/syslinux/modules/bios/$1" "/usr/lib/syslinux/bios/$1" \
        "/usr/share/syslinux/$1"
}

# Debian's Bochs 3 does not know where its own VGA BIOS is.
find_vga_bios() {
    set -- "${emulator%/bin/*}/share/bochs/VGABIOS-lgpl-latest"
    first_file 'a VGA BIOS' "$1" "$1.bin" /usr/share/vgabios/vgabios.bin /usr/share/bochs/VGABIOS-lgpl-latest \
        /usr/share/bochs/VGABIOS-lgpl-latest.bin
}

check_cpu_model() {
    models=$("$emulator" --help cpu 2>&1 </dev/null | grep -E '^[a-z][a-z0-9_]+$' | tr '\n' ' ')
    case " $models" in
    ' ' | *" $cpu_model "*) ;; # a Bochs that lists none will complain for itself
    *) refuse 2 "--cpu-model: this Bochs has no '$cpu_model'; it has ${models% }" ;;
    esac
}

find_tools() {
    if [ "$machine" = amd ]; then
        packages='qemu-system-x86 (on Red Hat, qemu-kvm) and cpio'
        emulator=$(find_emulator qemu-system-x86_64 qemu-kvm)
    else
        packages='bochs, bochs-term, bochsbios, vgabios, isolinux, syslinux-common, xorriso and cpio'
        emulator=$(find_emulator bochs)
        # make setup caches one where the system's cannot boot Linux.
        case $emulator in /usr/bin/* | /bin/*) [ ! -x "$cache/bochs/bochs" ] || emulator=$cache/bochs/bochs ;; esac
        check_cpu_model
        need xorriso
        isolinux=$(find_loader isolinux.bin)
        ldlinux=$(find_loader ldlinux.c32)
        vga_bios=$(find_vga_bios)
    fi
    need cpio
    packages="the C library's tools"
    need ldd
    packages=findutils
    need find
}
