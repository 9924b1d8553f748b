#!/usr/bin/env bash
# --kernel and --modules: what is tested is what the user meant.
# shellcheck disable=SC2016 # the stand-in has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# image RELEASE FILE [BUILD]: as much of a bzImage as tells its release.
image() {
    mkdir -p "$(dirname "$2")"
    {
        head -c 514 /dev/zero
        printf 'HdrS\0\0\0\0\0\0\0\0\020\0%s (build %s)\0' "$1" "${3-1}"
    } >"$2"
}

# modules RELEASE FOLDER [BUILD]
modules() {
    mkdir -p "$2"
    printf 'vermagic=%s SMP\0depends=\0%s' "$1" "${3-1}" >"$2/kvm.ko"
    printf 'vermagic=%s SMP\0depends=kvm\0%s' "$1" "${3-1}" >"$2/kvm-amd.ko"
}

# packs FOLDER FLAG...: a stand-in for QEMU tells where the modules that it was given came from.
packs() {
    stand_in qemu-system-x86_64 "cat root/modules/*.origin root/job/warnings | tr '\\0' ' ' >'$PWD/packed'; exit 1"
    exits 77 spinvisor probe --emulate "${@:2}"
    has err 'the emulator failed'
    [ -z "$1" ] || [[ $(cat packed) == "$PWD/$1/kvm.ko$PWD/$1/kvm-amd.ko"* ]]
}

# refuses TEXT FLAG...
refuses() {
    stand_in qemu-system-x86_64 'exit 1'
    exits 2 spinvisor probe --emulate "${@:2}"
    has err "$1"
}

built_tree() {
    image 7.0.0 tree/arch/x86/boot/bzImage
    modules 7.0.0 tree/arch/x86/kvm
}

packaged_copies_in_a_tree_are_passed_over() {
    built_tree
    modules 7.0.0 tree/debian/linux-image/lib/modules/7.0.0/kernel/arch/x86/kvm older
    modules 7.0.0 tree/a-staging older
    packs tree/arch/x86/kvm --kernel tree
    packs tree/arch/x86/kvm --kernel tree/arch/x86/boot/bzImage
}

modules_of_another_release_are_refused() {
    built_tree
    modules 6.9.0 tree/arch/x86/kvm
    refuses "the vermagic of $PWD/tree/arch/x86/kvm/kvm-amd.ko is '6.9.0'" --kernel tree
}

edit_that_was_not_built_is_named() {
    built_tree
    touch -d '1 hour ago' tree/arch/x86/kvm/*.ko
    touch tree/arch/x86/kvm/x86.c
    packs tree/arch/x86/kvm --kernel tree
    has packed 'x86.c is newer'
}

# A build with O= has a link to its source.
edit_in_a_separate_source_tree_is_named() {
    built_tree
    mkdir -p source/arch/x86/kvm
    ln -s "$PWD/source" tree/source
    touch -d '2 hours ago' source/arch/x86/kvm/x86.c
    touch -d '1 hour ago' tree/arch/x86/kvm/*.ko
    packs tree/arch/x86/kvm --kernel tree
    lacks packed newer
    touch source/arch/x86/kvm/x86.c
    packs tree/arch/x86/kvm --kernel tree
    has packed "$PWD/source/arch/x86/kvm/x86.c is newer"
}

two_modules_that_could_be_meant_are_refused() {
    image 7.0.0 bzImage
    modules 7.0.0 built/one
    modules 7.0.0 built/other 2
    modules 6.9.0 built/a-stranger
    printf 'one/%s:\n' kvm.ko kvm-amd.ko >built/modules.dep
    refuses 'could be the module kvm-amd' --kernel bzImage --modules built
    rm -r built/other
    packs built/one --kernel bzImage --modules built
}

# installed RELEASE: as Fedora, Arch and Debian from 6.19 have it.
installed() {
    image "$1" "root/usr/lib/modules/$1/vmlinuz"
    modules "$1" "root/usr/lib/modules/$1/kernel/arch/x86/kvm"
}

image_beside_its_modules_takes_its_own() {
    installed 7.0.0
    installed 7.1.0
    for release in 7.0.0 7.1.0; do
        packs root/usr/lib/modules/$release/kernel/arch/x86/kvm --kernel root/usr/lib/modules/$release/vmlinuz
    done
    refuses 'holds several kernels' --kernel root
}

# unpacked_packages_are_taken IMAGE MODULES
unpacked_packages_are_taken() {
    image 7.0.0 "root/$1"
    modules 7.0.0 "root/$2/7.0.0/kernel/arch/x86/kvm"
    modules 6.9.0 "root/$2/6.9.0/kernel/arch/x86/kvm"
    packs "root/$2/7.0.0/kernel/arch/x86/kvm" --kernel root
}

modules_of_another_build_are_left_out() {
    image 7.0.0 root/boot/vmlinuz-7.0.0
    modules 7.0.0 root/lib/modules/7.0.0/kernel/arch/x86/kvm
    image 7.0.0 root/boot/mine 2
    packs '' --kernel root/boot/mine
    lacks packed kvm.ko
    has packed 'which is another build'
}

folder_without_a_kernel_is_refused() {
    mkdir empty
    refuses 'holds no readable kernel' --kernel empty
}

# The tree's modules are in three forms.
real_tree_boots_and_smoke_names_what_it_loaded() {
    need_cached_kernel
    mkdir -p tree/arch/x86/boot
    cp "$kernel" tree/arch/x86/boot/bzImage
    find "$cached" \( -name 'kvm*.ko*' -o -name 'irqbypass.ko*' -o -name 'ccp.ko*' \) -exec cp -t tree {} +
    find tree -name '*.xz' -exec unxz {} +
    gzip tree/kvm.ko
    zstd -q --rm tree/kvm-amd.ko
    find tree -name '*.ko' -exec xz {} +
    exits 0 spinvisor smoke --emulate --kernel tree --only host --require kvm-kick
    prove -e cat out
    sed '/^ok/,$d' out >first
    has first "# kernel: $PWD/tree/arch/x86/boot/bzImage (Linux "
    has first "# module: $PWD/tree/kvm.ko.gz"
    has first "# module: $PWD/tree/kvm-amd.ko.zst"
}

check packaged_copies_in_a_tree_are_passed_over
check modules_of_another_release_are_refused
check edit_that_was_not_built_is_named
check edit_in_a_separate_source_tree_is_named
check two_modules_that_could_be_meant_are_refused
check image_beside_its_modules_takes_its_own
check unpacked_packages_are_taken boot/vmlinuz-7.0.0 lib/modules
check unpacked_packages_are_taken boot/vmlinuz-7.0.0 usr/lib/modules
check unpacked_packages_are_taken usr/lib/modules/7.0.0/vmlinuz usr/lib/modules
check modules_of_another_build_are_left_out
check folder_without_a_kernel_is_refused
check real_tree_boots_and_smoke_names_what_it_loaded
finish
