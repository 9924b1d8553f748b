# The model is the harness with another back end. It has the guest's code compiled with hooks on its
# shared accesses, as the explorer has.

HOOKED := -DPLATFORM_HEADER='"harness/model/hooks.h"'
REAL_BACKENDS := $(addprefix harness/session/,vms.c native.c supervise.c vcpu_thread.c pause.c)
MODEL_HARNESS := $(filter-out $(PORTABLE) $(REAL_BACKENDS) harness/smoke/% harness/torture/%,$(LIBRARY)) harness/cli/arguments.c
hooked = $(1:%.c=$(OBJECTS)/hooked/%.o) $(OBJECTS)/hooked/switch.o $(call linux,hooked)

$(OBJECTS)/hooked/%.o: %.c Makefile harness/model/rules.mk | $(READY)
	mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(HOOKED) -MMD -MP -c $< -o $@

$(OBJECTS)/hooked/switch.o: harness/model/switch.asm | $(READY)
	mkdir -p $(@D)
	$(NASM) -f elf64 $< -o $@

$(BUILD)/spinvisor-model: $(call hooked,$(MODEL) $(PORTABLE)) $(call host,$(MODEL_HARNESS)) \
	$(OBJECTS)/version.o $(BUILD)/sources
	$(CC) $(HOST_FLAGS) $(LDFLAGS) -Wl,--gc-sections $(filter %.o,$^) $(LIBS) -o $@
	echo "built $@"

model: all $(BUILD)/spinvisor-model ## build build/spinvisor-model, which simulates hosts of up to 256 pCPUs

.PHONY: model
