# What each goal needs. "make setup" alone covers the build and the tests.

QEMU := qemu-system-x86 cpio xz-utils
BOCHS := bochs bochs-term bochsbios vgabios isolinux syslinux-common xorriso
NO_KVM := $(shell [ -w "$${SPINVISOR_KVM:-/dev/kvm}" ] || echo yes)

PACKAGES_all := gcc libc6-dev binutils nasm libjansson-dev
PACKAGES_demo := $(if $(NO_KVM),$(QEMU))
PACKAGES_explore := check pkg-config
PACKAGES_deb := dpkg-dev
PACKAGES_lab := $(PACKAGES_explore) $(QEMU) $(BOCHS) busybox-static jq perl linux-perf
PACKAGES_test := $(PACKAGES_lab) $(PACKAGES_deb) clang libclang-rt-dev libxml2-utils gnuplot-nox \
	parallel man-db bsdutils zstd procps lld musl-tools git debian-archive-keyring
PACKAGES_lint := $(PACKAGES_explore) clang clang-format clang-tidy shellcheck libck-dev xz-utils
PACKAGES_faults := $(PACKAGES_explore) $(QEMU) $(BOCHS) busybox-static libelf1 python3
PACKAGES_kernel := debian-archive-keyring xz-utils
PACKAGES_kernels := $(QEMU) $(BOCHS) busybox-static debian-archive-keyring
PACKAGES_full := $(PACKAGES_test) $(PACKAGES_faults) mmdebstrap
PACKAGES_distros := debootstrap debian-archive-keyring
PACKAGES_bench := $(QEMU) $(BOCHS) libck-dev busybox-static jq gnuplot-nox debian-archive-keyring

KERNELS_demo := $(if $(NO_KVM),default)
KERNELS_test := default 7@trixie-backports source source-7@trixie-backports
KERNELS_lint := source
KERNELS_lab := $(if $(KERNEL),,default 6.12 6.18@trixie-backports 7@trixie-backports)
KERNELS_faults := 6.12+source
KERNELS_full := $(KERNELS_test) 6.12+source 6.18@trixie-backports source-6.1@bookworm source-6.12@trixie source-7@forky
KERNELS_bench := default 6.12@trixie 7@trixie-backports source-7@trixie-backports

TOOLS_test := promtool
TOOLS_full := promtool

needs = $(sort $(foreach goal,all $(or $(filter-out setup,$(MAKECMDGOALS)),$(FOR),test),$($1_$(goal))))

setup: ## install the packages, and cache the kernels, that the other goals on this command line or in FOR= lack
	setup/packages $(call needs,PACKAGES)
	$(if $(filter bochs,$(call needs,PACKAGES)),setup/bochs)
	$(if $(call needs,KERNELS),setup/kernel $(call needs,KERNELS))
	$(if $(call needs,TOOLS),setup/promtool)
	$(if $(filter mmdebstrap,$(call needs,PACKAGES)),setup/systemd bookworm trixie)

kernel: | $(filter setup,$(MAKECMDGOALS))
kernel: ## unpack a kernel of Debian into the cache, such as NAME=7@trixie-backports, and print its folder
	$(if $(NAME),,$(error kernel needs NAME=, such as NAME=7@trixie-backports; see docs/emulate.md))
	setup/kernel --require $(NAME)

.PHONY: setup kernel
