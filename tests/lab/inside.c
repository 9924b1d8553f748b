/*
 * Runs any command under the product's own emulation.
 * Usage: inside [-i | -P] [-c CPUS] [-k KERNEL] [-m MODULES] [-o KVM_OPTIONS] [-a KERNEL_ARGUMENTS]
 *               [-q QUIET_SECONDS] [-p FILE_FOR_BIN]... COMMAND...
 * With -i the machine is Intel's, under Bochs. With -P it is AMD's with the pause filter, likewise.
 */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/process.h"
#include "harness/emulate/emulator.h"

#include <unistd.h>

int main(int argc, char **argv)
{
    struct emulation emulation = {.emulator = EMULATOR_AMD, .cpus = 2, .quiet_seconds = 300};
    AUTO_FREE char **programs = allocate(argc, sizeof *programs);
    size_t count = 0;
    struct error error;

    emulator_become_init(argv[0]);
    process_prepare();
    for (int letter; (letter = getopt(argc, argv, "+iPc:k:m:o:a:q:p:")) != -1;) {
        if (letter == 'i')
            emulation.emulator = EMULATOR_INTEL;
        else if (letter == 'P')
            emulation.emulator = EMULATOR_AMD_PLE;
        else if (letter == 'c')
            emulation.cpus = strtoul(optarg, NULL, 10);
        else if (letter == 'k')
            emulation.kernel = *optarg ? optarg : NULL;
        else if (letter == 'm')
            emulation.modules = *optarg ? optarg : NULL;
        else if (letter == 'o')
            emulation.kvm_options = optarg;
        else if (letter == 'a')
            emulation.kernel_arguments = optarg;
        else if (letter == 'q')
            emulation.quiet_seconds = strtoul(optarg, NULL, 10);
        else if (letter == 'p')
            programs[count++] = optarg;
        else
            return ERROR_USAGE;
    }
    emulation.programs = programs;
    emulation.command = argv + optind;
    emulation.interrupt_fd = interrupt_catch();
    if (emulator_run(&emulation, stderr, &error))
        return 0;
    if (*error.text)
        fprintf(stderr, "inside: %s\n", error.text);
    return error.kind;
}
