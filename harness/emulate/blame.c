/* Reads the cause of a bad end from exit statuses, the emulator's complaints and the console. */
#include "harness/emulate/blame.h"

#include "harness/base/memory.h"
#include "harness/base/units.h"
#include "harness/emulate/channel.h"

#include <string.h>
#include <sys/wait.h>

static struct short_text end_text(int status)
{
    if (WIFSIGNALED(status))
        return short_text("ended on a signal (%s)", strsignal(WTERMSIG(status)));
    return short_text("exited with status %d", WEXITSTATUS(status));
}

/* Unless the script has refused, one of its tools has failed. */
struct error blame_scripts_end(int status, const char *complaints)
{
    int code = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    const char *message = strstr(complaints, REFUSAL);
    struct error why;

    if (message && (code == ERROR_USAGE || code == ERROR_HOST))
        error_set(&why, (enum error_kind)code, "%s", message + strlen(REFUSAL));
    else
        error_set(&why, ERROR_HOST, "cannot pack the emulated machine's files in TMPDIR: %s",
                  *complaints ? complaints : end_text(status).text);
    return why;
}

/* QEMU exits 0 when its machine resets or powers off. Bochs exits 1, and says which it was. */
static bool machine_ended_itself(int status, const char *complaints)
{
    if (status == 0)
        return !strstr(complaints, "terminating on signal");
    return strstr(complaints, "exception with no resolution") || strstr(complaints, "power off");
}

struct error blame_emulators_end(int status, const char *complaints, bool has_booted)
{
    const char *said = *complaints ? "; the emulator said: " : "";
    struct error why;

    if (!machine_ended_itself(status, complaints))
        error_set(&why, ERROR_HOST, "the emulator %s: it %s%s%s",
                  has_booted ? "failed in mid-command" : "failed before the kernel was up",
                  end_text(status).text, said, complaints);
    else if (has_booted)
        error_set(&why, ERROR_BROKE, "the emulated machine stopped in mid-command%s%s", said,
                  complaints);
    else
        error_set(&why, ERROR_BROKE, "the kernel did not boot%s%s", said, complaints);
    return why;
}

const char *blame_excuse(const char *console, bool was_suspended)
{
    static const char no_init[] = "this kernel cannot run a program from an initramfs; it needs "
                                  "BLK_DEV_INITRD and BINFMT_ELF";
    static const char foreign[] = "the modules were not built with this kernel; give --modules";
    static const char too_new[] = "this program was built for a newer CPU than the emulator's";
    static const char *const excuses[][2] = {
        {"Initramfs unpacking failed", "the emulated machine's files did not fit in its memory"},
        {"Out of memory", "the emulated machine ran out of memory"},
        {"Unable to mount root fs", no_init},
        {"No working init found", no_init},
        {"needs CONFIG_X86_IOPL_IOPERM", "this kernel was built without X86_IOPL_IOPERM"},
        {"needs port I/O, which lockdown",
         "kernel lockdown forbids the port I/O that --emulate needs; boot without lockdown"},
        {"while loading shared libraries", "this program's libraries could not be packed"},
        {"FATAL: kernel too old", "this kernel is too old for this system's C library"},
        {"CPU ISA level is lower", too_new},
        {"kill init! exitcode=0x00000004", too_new},
        {"features not present on the CPU", "this kernel needs a newer CPU than the emulator's"},
        {"disagrees about version of symbol", foreign},
        {"failed to validate module", foreign},
        {"Unknown symbol",
         "a module that KVM needs is missing or from another build; give --modules"},
    };

    /* QEMU's clock runs on while QEMU does not. */
    if (was_suspended && strstr(console, "soft lockup"))
        return "the emulator was suspended, which its kernel took for a lock-up; try again";
    for (size_t i = 0; i < COUNT_OF(excuses); i++)
        if (strstr(console, excuses[i][0]))
            return excuses[i][1];
    return NULL;
}

/* https://github.com/bochs-emu/Bochs/issues/668 */
const char *blame_bochs_boot(const char *console)
{
    if (!strstr(console, "early exception 0x00 ") && !strstr(console, "divide error"))
        return NULL;
    return "the kernel met a divide error in its boot, as it does where GCC 15 or later has "
           "miscompiled Bochs's IDIV; put Debian 13's Bochs first on PATH, or one that was built "
           "with -fno-strict-aliasing";
}
