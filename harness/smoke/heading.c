/* Prints the processor, the kernel and KVM's module parameters as TAP comments. */
#include "harness/smoke/heading.h"

#include "harness/base/escape.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"
#include "harness/emulate/emulator.h"
#include "harness/smoke/score.h"

#include <glob.h>
#include <string.h>

enum group { ON, OFF, OTHER, GROUPS };

/*
 * Some boolean parameters are integers, so 0 and 1 count as off and on. PLE's numeric parameters
 * can have those values too, and are recognised by name.
 */
static enum group group_of(const char *name, const char *value)
{
    if (!strncmp(name, "ple_", strlen("ple_")) || !strncmp(name, "pause_", strlen("pause_")))
        return OTHER;
    if (!strcmp(value, "Y") || !strcmp(value, "1"))
        return ON;
    return !strcmp(value, "N") || !strcmp(value, "0") ? OFF : OTHER;
}

static void print_group(FILE *tap, const char *module, const glob_t *files, enum group group)
{
    static const char *const labels[GROUPS] = {"has on", "has off", "has set"};

    fprintf(tap, "# %s %s:", module, labels[group]);
    for (size_t i = 0; i < files->gl_pathc; i++) {
        const char *name = strrchr(files->gl_pathv[i], '/') + 1;
        char value[32];

        if (!read_text(value, sizeof value, "%s", files->gl_pathv[i]))
            strcpy(value, "unknown");
        if (group_of(name, value) != group)
            continue;
        fprintf(tap, " %s%s", name, group == OTHER ? "=" : "");
        put_plain(tap, group == OTHER ? value : "");
    }
    fputc('\n', tap);
}

static void print_parameters(FILE *tap, const char *module)
{
    glob_t files = {0};

    glob(short_text("/sys/module/%s/parameters/*", module).text, 0, NULL, &files);
    for (enum group group = 0; files.gl_pathc && group < GROUPS; group++)
        print_group(tap, module, &files, group);
    if (!files.gl_pathc)
        put_comment(tap, "KVM's parameters", "unknown, because /sys/module shows none");
    globfree(&files);
}

void heading_print(const struct host *host, FILE *tap)
{
    AUTO_FREE char *processor =
        formatted("%s%s%s%s", host->cpu_model, host->has_idle_hlt ? ", with idle HLT" : "",
                  host->emulator ? ", emulated by " : "", host->emulator ? host->emulator : "");
    AUTO_FREE char *kernel = formatted("%s %s", host->names.release, host->names.version);
    AUTO_FREE char *nested = formatted("yes, under %s", host->hypervisor);

    put_comment(tap, "processor", processor);
    put_comment(tap, "Linux", kernel);
    put_comment(tap, "nested", host->is_nested ? nested : "no");
    if (host->emulator)
        emulator_print_loaded(tap);
    if (host->has_kvm)
        print_parameters(tap, host->backend);
    if (host->kicks_by_msi)
        fputs("# this KVM has no hypercalls, so on the kvm wake path each kick is an MSI from the "
              "VMM\n",
              tap);
}
