#!/usr/bin/env bash
# The kernels that make setup caches, from stand-ins for the distributions' archives. The apt is real.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# package NAME VERSION DEPENDS FILE...
package() {
    local file
    mkdir -p archive stage/DEBIAN
    printf 'Package: %s\nVersion: %s\nArchitecture: all\nMaintainer: none\nDescription: a stand-in\n' "$1" "$2" >stage/DEBIAN/control
    [ -z "$3" ] || echo "Depends: $3" >>stage/DEBIAN/control
    for file in "${@:4}"; do
        mkdir -p "stage/$(dirname "$file")"
        echo "$2" >"stage/$file"
    done
    chmod -R 755 stage
    dpkg-deb -b stage "archive/$1_$2_all.deb" >/dev/null
    rm -r stage
}

# with_apt COMMAND...: this apt has no lists of its own yet, as on a fresh machine.
with_apt() {
    mkdir -p archive lists/partial
    (cd archive && dpkg-scanpackages -m . >Packages 2>/dev/null)
    echo "deb [trusted=yes] copy:$PWD/archive ./" >sources.list
    printf 'Dir::%s "%s";\n' Etc::sourcelist "$PWD/sources.list" Etc::sourceparts /dev/null Etc::parts /dev/null \
        Etc::preferencesparts /dev/null State::lists "$PWD/lists" State::status /dev/null >apt.conf
    APT_CONFIG=$PWD/apt.conf XDG_CACHE_HOME=$PWD "$@"
}

fetch() {
    with_apt "$root/setup/kernel" "$@"
}

# build_of_6_12 NUMBER: all that Debian publishes at once.
build_of_6_12() {
    local release=6.12.$1-cloud-amd64
    package "linux-image-$release-unsigned" "$1" '' "boot/vmlinuz-$release" "lib/modules/$release/kvm.ko.xz"
    package "linux-headers-$release" "$1" "linux-headers-6.12.$1-common" usr/src/headers
    package "linux-headers-6.12.$1-common" "$1" '' usr/src/common
    package linux-source-6.12 "$1" '' usr/src/source
}

holds_only_build() {
    [ "$(find spinvisor/6.12 -type f ! -name packages -exec cat {} + | uniq -c | xargs)" = "5 $1" ]
}

image_headers_and_source_are_of_one_build() {
    package linux-image-6.12.99-cloud-amd64 99 '' boot/vmlinuz-6.12.99-cloud-amd64 lib/modules/kvm.ko
    build_of_6_12 100
    package linux-headers-6.12.101-cloud-amd64 101 '' usr/src/headers
    exits 0 fetch 6.12+source
    holds_only_build 100
    exits 0 fetch 6.12+source 6.12
    lacks err Fetching
}

stale_kernel_is_replaced() {
    build_of_6_12 100
    exits 0 fetch 6.12
    rm -r archive
    build_of_6_12 101
    exits 0 fetch 6.12+source
    holds_only_build 101
}

failed_download_loses_nothing() {
    build_of_6_12 100
    exits 0 fetch 6.12+source
    rm -r archive
    exits 0 fetch 6.12+source
    has err 'stays'
    holds_only_build 100
    [ "$(ls spinvisor)" = 6.12 ]
}

series_that_is_not_listed_is_said_to_be_skipped() {
    exits 0 fetch 6.12
    has err 'will be skipped'
    XDG_CACHE_HOME=$PWD exits 77 "$root/tests/faults/run" "$BUILT"
    has err 'make setup faults'
}

debians_split_packages_are_all_taken() {
    package linux-image-cloud-amd64 1 linux-image-7.2-cloud-amd64
    package linux-image-7.2-cloud-amd64 1 'linux-binary-7.2-cloud-amd64, linux-modules-7.2-cloud-amd64, initramfs-tools'
    package linux-binary-7.2-cloud-amd64 1 '' usr/lib/modules/7.2/vmlinuz
    package linux-modules-7.2-cloud-amd64 1 '' usr/lib/modules/7.2/kvm.ko.xz
    exits 0 fetch default
    [ "$(echo spinvisor/default/usr/lib/modules/7.2/* | sed 's,[^ ]*/,,g')" = 'kvm.ko.xz vmlinuz' ]
}

ubuntus_kernel_is_taken() {
    package linux-image-virtual 1 linux-image-6.8.0-1-generic
    package linux-image-6.8.0-1-generic 1 'kmod, linux-modules-6.8.0-1-generic' boot/vmlinuz-6.8.0-1-generic
    package linux-modules-6.8.0-1-generic 1 '' lib/modules/6.8.0-1-generic/kvm.ko.zst
    exits 0 fetch default
    [ -f spinvisor/default/boot/vmlinuz-6.8.0-1-generic ]
    [ -f spinvisor/default/lib/modules/6.8.0-1-generic/kvm.ko.zst ]
}

# package_without WHAT FILE
package_without() {
    build_of_6_12 100
    package linux-image-6.12.100-cloud-amd64-unsigned 100 '' "$2"
    exits 1 fetch 6.12
    has err "hold no $1"
    [ -z "$(ls spinvisor)" ]
}

# source_package SERIES
source_package() {
    mkdir -p "linux-source-$1"/{kernel/locking,include/asm-generic,arch/x86/include/asm,drivers} stage/usr/src
    echo "$1" | tee "linux-source-$1"/{Makefile,kernel/locking/qspinlock.c,drivers/Makefile}
    tar -cJf "stage/usr/src/linux-source-$1.tar.xz" "linux-source-$1"
    package "linux-source-$1" 1 ''
}

only_the_lock_is_kept_of_a_source_tree() {
    package linux-source 1 linux-source-6.1
    for series in 6.1 6.12 7.9 7.10; do source_package $series; done
    exits 0 fetch source source-6.1 source-7 source-8
    [ "$(cat spinvisor/{source,source-6.1,source-7}/kernel/locking/qspinlock.c | xargs)" = '6.1 6.1 7.10' ]
    [ "$(cd spinvisor/source && echo *)" = 'Makefile arch include kernel packages' ]
    has err 'will be skipped'
    package linux-source-8.0 1 '' usr/share/doc/copyright
    exits 1 fetch source-8
    has err 'holds no source tree'
}

make_kernel_gives_the_folder_or_fails() {
    unset MAKEFLAGS MAKELEVEL NAME
    build_of_6_12 100
    exits 0 with_apt make -s -C "$root" kernel NAME=6.12
    [ "$(cat out)" = "$PWD/spinvisor/6.12" ]
    [ -f spinvisor/6.12/boot/vmlinuz-6.12.100-cloud-amd64 ]
    exits 2 with_apt make -C "$root" kernel NAME=6.13
    has err "Cannot get the kernel '6.13'"
    exits 2 make -C "$root" kernel
    has err 'needs NAME='
}

released_path_of_the_script_works() {
    build_of_6_12 100
    exits 0 with_apt "$root/.packaging/kernel" 6.12+source
    holds_only_build 100
}

fault_whose_place_has_gone_is_named() {
    mkdir source
    printf 'int kick(void)\n{\n\twake();\n}\n' >source/x86.c
    printf 'fault kick %s\n' 'moved x86.c kick "poke(" @' 'here x86.c kick "wake(" "if (!ON) @"' 'lost svm.c kick "wake(" @' >list
    exits 0 "$root/tests/faults/plant" list source
    [ "$(cut -d : -f 1 out | xargs)" = 'moved lost' ]
    has source/x86.c 'fault == 2; })) wake();'
}

fault_that_an_earlier_one_spoils_is_a_failure() {
    mkdir source
    printf 'int kick(void)\n{\n\twake();\n}\n' >source/x86.c
    printf 'fault kick %s\n' 'twice x86.c kick "wake(" "if (ON) wake(); @"' 'never x86.c kick "wake(" "if (!ON) @"' >list
    exits 1 "$root/tests/faults/plant" list source
    has err 'never: an earlier edit'
}

check image_headers_and_source_are_of_one_build
check stale_kernel_is_replaced
check failed_download_loses_nothing
check series_that_is_not_listed_is_said_to_be_skipped
check debians_split_packages_are_all_taken
check ubuntus_kernel_is_taken
check package_without vmlinuz usr/share/doc/copyright
check package_without kvm.ko boot/vmlinuz-6.12.100-cloud-amd64
check only_the_lock_is_kept_of_a_source_tree
check make_kernel_gives_the_folder_or_fails
check released_path_of_the_script_works
check fault_whose_place_has_gone_is_named
check fault_that_an_earlier_one_spoils_is_a_failure
finish
