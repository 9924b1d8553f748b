/* Loads the modules that the script packed, and checks that KVM took its parameters. */
#include "harness/emulate/modules.h"

#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/emulate/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static void note_module(const char *text)
{
    int fd = open(LOADED_FILE, O_WRONLY | O_APPEND | O_CLOEXEC);

    dprintf(fd, "module: %s%c", text, '\0');
    close(fd);
}

/* These say that a module does not suit this kernel or this emulator, and not that it is broken. */
static bool is_mismatch(int cause)
{
    return cause == ENOEXEC || cause == ENOENT || cause == ENOSYS || cause == EPERM ||
           cause == ENOKEY || cause == EKEYREJECTED || cause == EOPNOTSUPP || cause == ENODEV;
}

/*
 * Gives 0 or an errno. Checking a signature takes seconds in an emulator. So the kernel gets the
 * signature only if it insists: without its last byte, a signed module counts as unsigned.
 */
static int load_module(const char *path, const char *parameters)
{
    static const char signed_end[] = "~Module signature appended~\n";
    size_t bytes;
    AUTO_FREE char *module = read_file(path, &bytes);
    bool is_signed =
        bytes > sizeof signed_end && !strcmp(module + bytes - strlen(signed_end), signed_end);

    if (syscall(SYS_init_module, module, bytes - is_signed, parameters) == 0)
        return 0;
    if (is_signed && (errno == EKEYREJECTED || errno == ENOKEY || errno == EPERM))
        return syscall(SYS_init_module, module, bytes, parameters) < 0 ? errno : 0;
    return errno;
}

/* KVM's modules get every option, and each ignores those of the other. */
static bool load_packed(const char *path, const char *options, struct error *error)
{
    const char *name = strchr(path, '-') + 1;
    const char *parameters = strncmp(name, "kvm", 3) ? "" : options;
    AUTO_FREE char *origin_path = formatted("%s.origin", path);
    size_t bytes;
    AUTO_FREE char *origin = read_file(origin_path, &bytes);
    int cause = load_module(path, parameters);

    if (*parameters && (cause == EINVAL || cause == ERANGE))
        return FAIL(error, ERROR_USAGE, "--kvm-option: %s refuses '%s'", name, options);
    if (cause && cause != EEXIST)
        return FAIL(error, is_mismatch(cause) ? ERROR_HOST : ERROR_BROKE,
                    "the kernel cannot load %s: %s", origin, strerror(cause));
    if (!cause)
        note_module(origin);
    return true;
}

/* The script has numbered the modules in the order in which they must load. */
static bool load_modules(const char *options, struct error *error)
{
    glob_t modules = {0};
    bool ok = true;

    glob("/modules/*.ko", 0, NULL, &modules);
    for (size_t i = 0; ok && i < modules.gl_pathc; i++)
        ok = load_packed(modules.gl_pathv[i], options, error);
    globfree(&modules);
    return ok;
}

/* The kernel ignores a parameter that it does not know, which would mislead the user. */
static bool check_options(const char *options, struct error *error)
{
    AUTO_FREE char *copy = copy_text(options);
    char *rest = copy;

    for (char *option; (option = strsep(&rest, " ")) && *option;) {
        const char *name = strsep(&option, "=");
        AUTO_FREE char *pattern = formatted("/sys/module/kvm*/parameters/%s", name);
        glob_t found;

        if (glob(pattern, 0, NULL, &found) != 0)
            return FAIL(error, ERROR_USAGE, "--kvm-option: this kernel's KVM has no parameter '%s'",
                        name);
        globfree(&found);
    }
    return true;
}

/* An older kernel ignores the script's setcpuid, and KVM then turns the pause filter off. */
static bool check_pause_filter(const char *options, struct error *error)
{
    if (!strstr(options, "pause_filter_thresh=") &&
        read_number("/sys/module/kvm_amd/parameters/pause_filter_thresh") == 0)
        return FAIL(
            error, ERROR_HOST,
            "--emulate=amd-ple needs Linux 6.15 or later, and a processor with a pause filter; "
            "give --kernel one such as linux-image-cloud-amd64 of Debian's trixie-backports");
    return true;
}

bool modules_load_kvm(const char *options, bool is_under_bochs, struct error *error)
{
    if (access("/dev/kvm", F_OK) == 0)
        note_module("none, since KVM is built in");
    else if (!load_modules(options, error))
        return false;
    if (access("/dev/kvm", F_OK) < 0)
        return FAIL(error, ERROR_HOST,
                    "this kernel has no /dev/kvm; build in devtmpfs and KVM, or give --modules");
    if (!check_options(options, error))
        return false;
    return !is_under_bochs || check_pause_filter(options, error);
}
