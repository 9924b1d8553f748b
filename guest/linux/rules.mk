# Linux's locks, from the trees LINUX and LINUX_BASE. Each tree adds two locks: a native one and a
# paravirtual one. See docs/linux-lock.md.

export LINUX LINUX_CONFIG LINUX_GLUE LINUX_BASE LINUX_BASE_CONFIG LINUX_BASE_GLUE
LINUX_LOCKS := $(foreach tree,$(if $(LINUX),linux) $(if $(LINUX_BASE),base),$(tree)-qspinlock $(tree)-pv-qspinlock)

# $(call linux,KIND) lists the locks' object files. KIND is guest, host, or hooked (built with
# harness/model/hooks.h). With COVERED=.covered, it lists the objects that are built for line coverage.
linux = $(LINUX_LOCKS:%=$(BUILD)/linux/%.$1$(COVERED).o)

$(BUILD)/linux/stamp: FORCE | $(READY)
	CC='$(CC)' guest/linux/prepare $(@D)

LINUX_INPUTS := $(BUILD)/linux/stamp $(wildcard guest/linux/prepare guest/linux/coverage/* guest/*.h) \
	harness/model/hooks.h guest/linux/rules.mk Makefile

# See harness/model/plain.c for the sanitizer.
LINUX_FLAGS.guest = $(GUEST_FLAGS)
LINUX_FLAGS.host = $(HOST_FLAGS)
LINUX_FLAGS.hooked = $(HOST_FLAGS) $(HOOKED) -fno-sanitize=all -fsanitize=thread

# The stem is a lock and a kind, as in linux-qspinlock.guest.
linux_flags = $(LINUX_FLAGS$(suffix $*)) @$(@D)/$(basename $*).flags -ffreestanding -fno-lto -w

# Their symbols are made local, because all four locks have the same names.
$(BUILD)/linux/%.covered.o: $(LINUX_INPUTS)
	CC='$(CC)' guest/linux/coverage/compile $@ $(linux_flags)
	objcopy -w -L '*' $@

$(BUILD)/linux/%.o: $(LINUX_INPUTS)
	$(CC) $(linux_flags) -c guest/linux/lock.c -o $@
	objcopy -w -L '*' $@

coverage: ## say which lines of Linux's lock, or of a patch to it, run with RUN='flags of a run'
	$(if $(LINUX_LOCKS),,$(error coverage needs LINUX=TREE; see docs/linux-lock.md))
	$(MAKE) BUILD=$(BUILD)/coverage OBJECTS=$(OBJECTS) COVERED=.covered all
	guest/linux/coverage/run guest $(BUILD)/coverage $(RUN)

.PHONY: coverage
