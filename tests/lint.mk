# Lint. The type check covers the product, and everything else the tests too.

STRICT := $(WARNINGS) -Werror -Wconversion -Wsign-conversion -Wcast-qual -Wvla \
	-Wfloat-equal -Wwrite-strings -Wold-style-definition -Wredundant-decls -Wnull-dereference

C_FILES = $(shell find $(wildcard docs guest harness hypercalls tests vmm) -name '*.[ch]')
SCRIPTS = .ci/run .packaging/kernel $(filter-out %.mk,$(wildcard packaging/* setup/*)) tests/run $(wildcard tests/*/run tests/*/*.sh) \
	tests/faults/build tests/faults/plant tests/distros/enter tests/data/numa/apply guest/linux/prepare \
	$(filter-out %.awk %.h,$(wildcard guest/linux/coverage/*))

lint: $(addprefix tidy/,$(filter-out guest/linux/%,$(filter %.c,$(C_FILES)))) lint-linux \
	$(addprefix typed/,$(LIBRARY) $(CLI) $(MODEL) guest/bare.c)
lint: $(OBJECTS)/emulator.sh ## check style and types
	clang-format --dry-run -Werror $(C_FILES)
	shellcheck -x $(SCRIPTS) $(OBJECTS)/emulator.sh
	echo "lint passed"

AS_BUILT = $(LANGUAGE) $(if $(filter tests/explorer/% $(MODEL),$*),$(HOOKED)) $(WITH_TREE)

# The stand-ins for Linux compile only with a tree. As system headers, its files are not linted.
# But they convert integers freely within our macros.
LINTED_TREE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/spinvisor/source

lint-linux: | $(READY)
	rm -rf $(BUILD)/lint
	if [ -d '$(LINTED_TREE)' ]; then LINUX='$(LINTED_TREE)' LINUX_BASE= LINUX_BASE_CONFIG= LINUX_BASE_GLUE= guest/linux/prepare $(BUILD)/lint >/dev/null; \
	else echo "lint: skipped guest/linux, for which make setup lint gets a tree"; fi
	[ ! -d $(BUILD)/lint ] || $(MAKE) tidy/guest/linux/lock.c typed/guest/linux/lock.c \
		STRICT='$(STRICT) -Wno-conversion -Wno-sign-conversion' \
		WITH_TREE="-ffreestanding $(addprefix -isystem $(BUILD)/lint/LINUX/,. include arch/x86/include) $$(tr '\n' ' ' <$(BUILD)/lint/linux-pv-qspinlock.flags)"

tidy/%: | $(READY)
	clang-tidy --quiet $* -- $(AS_BUILT) -fno-caret-diagnostics

typed/%: | $(READY)
	gcc $(AS_BUILT) $(STRICT) -O2 -S $* -o /dev/null
	clang $(AS_BUILT) $(STRICT) -fsyntax-only $*

format: ## reformat the C files
	clang-format -i $(C_FILES)

.PHONY: lint lint-linux format
