/* Writes the command into a temporary folder, and has the script turn that into a running emulator.
 */
#include "harness/emulate/launch.h"

#include "harness/base/clock.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/base/units.h"
#include "harness/emulate/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

enum { FOLDER_UMASK = 022 };

extern char boot_script[];

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

static const struct {
    const char *name, *program, *cpu_model;
} machines[] = {
    [EMULATOR_AMD] = {"amd", "qemu", AMD_CPU_MODEL},
    [EMULATOR_INTEL] = {"intel", "bochs", INTEL_CPU_MODEL},
    [EMULATOR_AMD_PLE] = {"amd-ple", "bochs", AMD_PLE_CPU_MODEL},
};

static const char *cpu_model_of(const struct emulation *emulation)
{
    return emulation->cpu_model ? emulation->cpu_model : machines[emulation->emulator].cpu_model;
}

static bool make_folder(struct launch *launch, struct error *error)
{
    const char *parent = or_empty(getenv("TMPDIR"));
    AUTO_FREE char *name = formatted("%s/spinvisor.XXXXXX", *parent ? parent : "/tmp");

    if (!mkdtemp(name))
        return FAIL(error, ERROR_HOST, "cannot create %s: %s; see TMPDIR", name, strerror(errno));
    launch->folder = or_exit(realpath(name, NULL));

    AUTO_FREE char *root = formatted("%s/root", launch->folder);
    AUTO_FREE char *job = formatted("%s/job", root);

    if (mkdir(root, 0755) < 0)
        return FAIL(error, ERROR_HOST, "cannot create %s: %s", root, strerror(errno));
    if (mkdir(job, 0755) < 0)
        return FAIL(error, ERROR_HOST, "cannot create %s: %s", job, strerror(errno));
    return true;
}

static bool write_list(const char *root, const char *name, char *const *strings, char *const *more,
                       struct error *error)
{
    AUTO_FREE char *path = formatted("%s%s", root, name);
    FILE *out = output_open(path, error);

    if (!out)
        return false;
    for (; *strings; strings++)
        fprintf(out, "%s%c", *strings, '\0');
    for (; more && *more; more++)
        fprintf(out, "%s%c", *more, '\0');
    return output_close(out, path, error);
}

static struct short_text new_boot_id(void)
{
    struct short_text id;

    if (read_text(id.text, sizeof id.text, "/proc/sys/kernel/random/uuid"))
        return id;
    return short_text("%d-%" PRIu64, getpid(), clock_ns(CLOCK_REALTIME));
}

/* The command gets our environment, and what the first process needs to know. */
static bool write_job(const struct launch *launch, const struct emulation *emulation,
                      struct error *error)
{
    struct utsname names;

    uname(&names);

    AUTO_FREE char *root = formatted("%s/root", launch->folder);
    AUTO_FREE char *emulator =
        formatted(EMULATOR_VARIABLE "=%s", machines[emulation->emulator].program);
    AUTO_FREE char *cpu_model = formatted(CPU_MODEL_VARIABLE "=%s", cpu_model_of(emulation));
    AUTO_FREE char *options = formatted(OPTIONS_VARIABLE "=%s", or_empty(emulation->kvm_options));
    AUTO_FREE char *features =
        formatted(FEATURES_VARIABLE "=%s", or_empty(emulation->sched_features));
    AUTO_FREE char *terminals =
        formatted(TERMINALS_VARIABLE "=%s%s", isatty(1) ? "1" : "", isatty(2) ? "2" : "");
    AUTO_FREE char *one_stream =
        formatted(ONE_STREAM_VARIABLE "=%s", streams_are_one() ? "yes" : "");
    AUTO_FREE char *host_name = formatted(HOST_NAME_VARIABLE "=%s", names.nodename);
    AUTO_FREE char *boot_id = formatted(BOOT_ID_VARIABLE "=%s", new_boot_id().text);
    char *const ours[] = {emulator,   cpu_model, options, features, terminals,
                          one_stream, host_name, boot_id, NULL};

    if (!write_list(root, ARGUMENTS_FILE, emulation->command, NULL, error))
        return false;
    if (!write_list(root, ENVIRONMENT_FILE, environ, ours, error))
        return false;
    return !emulation->add_inputs || emulation->add_inputs(emulation->context, root, error);
}

static bool fill_folder(struct launch *launch, const struct emulation *emulation,
                        struct error *error)
{
    if (!make_folder(launch, error))
        return false;
    if (write_job(launch, emulation, error))
        return true;
    if (error->kind == ERROR_BROKE) /* a write failed, and not to a file that the user named */
        error->kind = ERROR_HOST;
    return false;
}

/* We hold both ends, so that the terminal does not hang up before the emulator opens it. */
static bool open_console(struct launch *launch, struct error *error)
{
    struct termios modes;

    launch->console_fd = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
    if (launch->console_fd >= 0 && unlockpt(launch->console_fd) == 0)
        launch->console_end_fd = open(ptsname(launch->console_fd), O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (launch->console_end_fd < 0)
        return FAIL(error, ERROR_HOST, "cannot open a terminal for the kernel's console: %s",
                    strerror(errno));
    tcgetattr(launch->console_end_fd, &modes);
    cfmakeraw(&modes);
    tcsetattr(launch->console_end_fd, TCSANOW, &modes);
    return true;
}

/*
 * Users' text reaches the script as the values of variables, never as script. Of their environment
 * it gets only what says where things are, so that nothing else can change what its tools do.
 */
static char **script_environment(const struct launch *launch, const struct emulation *emulation)
{
    struct short_text cpus = short_text("%u", emulation->cpus);
    struct short_text self = short_text("/proc/%d/exe", getppid());
    const char *const variables[][2] = {
        {"machine", machines[emulation->emulator].name},
        {"cpu_model", cpu_model_of(emulation)},
        {"cpus", cpus.text},
        {"kernel", emulation->kernel},
        {"modules", emulation->modules},
        {"kvm_options", emulation->kvm_options},
        {"kernel_arguments", emulation->kernel_arguments},
        {"console", ptsname(launch->console_fd)},
        {"folder", launch->folder},
        {"self", self.text},
        {"refusal", REFUSAL},
        {"handover", HANDOVER},
        {"user_path", getenv("PATH")},
        {"TMPDIR", launch->folder},
        {"HOME", getenv("HOME")},
        {"XDG_CACHE_HOME", getenv("XDG_CACHE_HOME")},
        {"LD_LIBRARY_PATH", getenv("LD_LIBRARY_PATH")},
    };
    char **environment = allocate(COUNT_OF(variables) + 1, sizeof *environment);

    for (size_t i = 0; i < COUNT_OF(variables); i++)
        environment[i] = formatted("%s=%s", variables[i][0], or_empty(variables[i][1]));
    return environment;
}

static _Noreturn void become_script(const struct launch *launch, const struct emulation *emulation,
                                    int output_fd)
{
    char shell[] = "sh";
    char run_text[] = "-c";
    char **arguments = NULL;
    size_t count = 0;
    sigset_t none;

    setsid(); /* so that Ctrl-C comes to us alone, and one kill ends all that the script started */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    umask(FOLDER_UMASK);
    signal(SIGPIPE, SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(output_fd, STDOUT_FILENO);
    dup2(launch->complaints_fd, STDERR_FILENO);

    *APPEND(arguments, count) = shell;
    *APPEND(arguments, count) = run_text;
    *APPEND(arguments, count) = boot_script;
    *APPEND(arguments, count) = shell;
    for (char *const *program = emulation->programs; program && *program; program++)
        *APPEND(arguments, count) = *program;
    *APPEND(arguments, count) = NULL;
    execve("/bin/sh", arguments, script_environment(launch, emulation));
    dprintf(STDERR_FILENO, REFUSAL "--emulate cannot run /bin/sh: %s", strerror(errno));
    _exit(ERROR_HOST);
}

bool launch_start(struct launch *launch, const struct emulation *emulation, struct error *error)
{
    int ends[2];

    *launch = (struct launch){
        .output_fd = -1, .complaints_fd = -1, .console_fd = -1, .console_end_fd = -1};

    mode_t users_mask = umask(FOLDER_UMASK);
    bool is_filled = fill_folder(launch, emulation, error);

    umask(users_mask);
    if (!is_filled)
        return false;
    if (!open_console(launch, error))
        return false;
    launch->complaints_fd = memfd_create("complaints", MFD_CLOEXEC);
    if (launch->complaints_fd < 0 || pipe2(ends, O_CLOEXEC) < 0)
        return FAIL_CALL(error, "creating a pipe", errno);
    launch->output_fd = ends[0];
    launch->pid = fork();
    if (launch->pid == 0)
        become_script(launch, emulation, ends[1]);
    close(ends[1]);
    if (launch->pid < 0)
        return FAIL_CALL(error, "starting the emulator", errno);
    return true;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    remove(path);
    return 0;
}

void launch_remove_folder(struct launch *launch)
{
    if (launch->folder)
        nftw(launch->folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    free(launch->folder);
    launch->folder = NULL;
}

int launch_stop(struct launch *launch)
{
    char unread[4096];
    int status = 0;

    if (launch->pid <= 0)
        return 0;
    kill(launch->pid, SIGKILL);
    kill(-launch->pid, SIGKILL);
    waitpid(launch->pid, &status, 0);
    launch->pid = 0;
    /* The script's children hold the pipe too, so at its end none of them is still making files. */
    while (read(launch->output_fd, unread, sizeof unread) > 0)
        continue;
    return status;
}

void launch_heed_signals(struct launch *launch)
{
    siginfo_t change = {0};

    waitid(P_PID, (id_t)launch->pid, &change, WSTOPPED | WCONTINUED | WNOHANG);
    launch->was_stopped |= change.si_pid != 0;
}

uint64_t launch_starved_ns(const struct launch *launch)
{
    uint64_t longest_ns = 0;
    glob_t threads = {0};

    glob(short_text("/proc/%d/task/*/schedstat", launch->pid).text, 0, NULL, &threads);
    for (size_t i = 0; i < threads.gl_pathc; i++) {
        char text[96];

        read_text(text, sizeof text, "%s", threads.gl_pathv[i]);
        longest_ns = later(longest_ns, strtoull(text + strcspn(text, " "), NULL, 10));
    }
    globfree(&threads);
    return longest_ns;
}

void launch_close(struct launch *launch)
{
    launch_stop(launch);
    launch_remove_folder(launch);
    close(launch->output_fd);
    close(launch->complaints_fd);
    close(launch->console_fd);
    close(launch->console_end_fd);
}
