# The script that boots an emulator. Its parts are joined in this order, and the program embeds it.

EMULATOR_SCRIPT_PARTS := $(addprefix harness/emulate/,tools.sh kernel.sh initramfs.sh boot.sh)

$(OBJECTS)/emulator.sh: $(EMULATOR_SCRIPT_PARTS)
	mkdir -p $(@D)
	cat $^ >$@

$(OBJECTS)/emulator-script.o: harness/emulate/script.asm $(OBJECTS)/emulator.sh | $(READY)
	$(NASM) -f elf64 -I $(OBJECTS)/ $< -o $@
