/* The emulated machine's first process: it loads KVM, runs the command and relays its output. */
#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/emulate/channel.h"
#include "harness/emulate/emulator.h"
#include "harness/emulate/modules.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/io.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

/* Descriptor 0 is the console, from which we read. The command writes to the other three. */
enum { STREAMS = FRAME_RECORDS + 1, READ_BYTES = 1 << 16 };

static void send_frame(enum frame_kind kind, const void *head, size_t head_bytes, const void *body,
                       size_t body_bytes)
{
    struct frame_header header = {kind, (uint32_t)(head_bytes + body_bytes)};

    __asm__ volatile("" : : "r"(&header) : "memory"); /* glibc's outsb hides that it reads memory */
    outsb(CHANNEL_PORT, &header, sizeof header);
    outsb(CHANNEL_PORT, head, head_bytes);
    outsb(CHANNEL_PORT, body, body_bytes);
}

/* The other side then kills the emulator, which is quicker than powering off. */
static _Noreturn void finish(enum frame_kind kind, int status, const char *why)
{
    uint8_t byte = (uint8_t)status;

    tcdrain(STDIN_FILENO);
    send_frame(kind, &byte, 1, why, strlen(why));
    for (;;)
        pause();
}

static char **read_list(const char *path)
{
    size_t bytes;
    char *text = read_file(path, &bytes);
    char **strings = NULL;
    size_t count = 0;

    for (size_t at = 0; at < bytes; at += strlen(text + at) + 1)
        *APPEND(strings, count) = copy_text(text + at);
    *APPEND(strings, count) = NULL;
    free(text);
    return strings;
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value ? value : "";
}

bool emulator_streams_are_one(void)
{
    return *variable(ONE_STREAM_VARIABLE);
}

static void prepare_system(void)
{
    static const char *const mounts[][2] = {
        {"devtmpfs", "/dev"},
        {"devpts", "/dev/pts"},
        {"proc", "/proc"},
        {"sysfs", "/sys"},
        {"tracefs", "/sys/kernel/tracing"},
        {"debugfs", "/sys/kernel/debug"},
        {"cgroup2", "/cgroup"},
    };
    AUTO_FREE char **environment = read_list(ENVIRONMENT_FILE);

    for (size_t i = 0; i < COUNT_OF(mounts); i++) {
        mkdir(mounts[i][1], 0755);
        mount(mounts[i][0], mounts[i][1], mounts[i][0], 0, NULL);
    }
    mkdir(OUTPUT_FOLDER, 0755);
    for (size_t i = 0; environment[i]; i++)
        putenv(environment[i]);
    setenv("PATH", "/bin", 1);
    setenv("LD_LIBRARY_PATH", "/lib", 1);
    unsetenv("LD_PRELOAD");
    unsetenv("SPINVISOR_KVM");
    unsetenv("TMPDIR");

    const char *name = variable(HOST_NAME_VARIABLE);

    if (sethostname(name, strlen(name)) < 0)
        finish(FRAME_FAILED, ERROR_HOST, "cannot set the emulated machine's name");
}

static void print_list(FILE *out, const char *prefix, const char *path)
{
    AUTO_FREE char **lines = read_list(path);

    for (size_t i = 0; lines[i]; i++) {
        fputs(prefix, out);
        put_plain(out, lines[i]);
        fputc('\n', out);
        free(lines[i]);
    }
}

void emulator_print_loaded(FILE *out)
{
    print_list(out, "# ", LOADED_FILE);
}

static void send_warnings(void)
{
    AUTO_FREE char *text = NULL;
    size_t bytes;
    FILE *out = or_exit(open_memstream(&text, &bytes));

    print_list(out, "spinvisor: warning: ", WARNINGS_FILE);
    fclose(out);
    send_frame(FRAME_STDERR, text, bytes, NULL, 0);
}

static void set_sched_features(const char *features)
{
    AUTO_FREE char *copy = copy_text(features);
    char *rest = copy;

    for (const char *feature; (feature = strsep(&rest, " ")) && *feature;) {
        int fd = open("/sys/kernel/debug/sched/features", O_WRONLY | O_CLOEXEC);

        if (fd < 0) /* before Linux 5.13 */
            fd = open("/sys/kernel/debug/sched_features", O_WRONLY | O_CLOEXEC);
        if (fd < 0)
            finish(FRAME_FAILED, ERROR_HOST,
                   "--sched-feature needs a kernel with CONFIG_DEBUG_FS and CONFIG_SCHED_DEBUG");
        if (write(fd, feature, strlen(feature)) < 0)
            finish(
                FRAME_FAILED, ERROR_USAGE,
                formatted("--sched-feature: this kernel's scheduler has no feature '%s'", feature));
        close(fd);
    }
}

/* For --groups, which says why if it fails. With no group made yet, it changes nothing. */
static void offer_cpu_groups(void)
{
    int fd = open("/cgroup/cgroup.subtree_control", O_WRONLY | O_CLOEXEC);

    dprintf(fd, "+cpu");
    close(fd);
}

/* A pipe, or a terminal where the stream ends at one. Gives the end for reading. */
static int open_stream(int number, int *command_end)
{
    bool wants_terminal = strchr(variable(TERMINALS_VARIABLE), '0' + number);
    int ends[2] = {wants_terminal ? posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC) : -1, -1};
    struct termios modes;

    if (ends[0] >= 0) {
        unlockpt(ends[0]);
        ends[1] = open(ptsname(ends[0]), O_RDWR | O_NOCTTY | O_CLOEXEC);
        tcgetattr(ends[1], &modes);
        cfmakeraw(&modes);
        tcsetattr(ends[1], TCSANOW, &modes);
    } else if (pipe2(ends, O_CLOEXEC) < 0) {
        finish(FRAME_FAILED, ERROR_HOST, "cannot create a pipe in the emulated machine");
    }
    *command_end = ends[1];
    return ends[0];
}

static pid_t start_command(struct pollfd streams[STREAMS])
{
    int command_ends[STREAMS] = {open("/dev/null", O_RDONLY | O_CLOEXEC)};

    streams[0] = (struct pollfd){STDIN_FILENO, POLLIN, 0};
    for (int number = 1; number < STREAMS; number++)
        streams[number] = (struct pollfd){open_stream(number, &command_ends[number]), POLLIN, 0};

    pid_t child = fork();

    if (child < 0)
        finish(FRAME_FAILED, ERROR_HOST,
               formatted("cannot start the command in the emulated machine: %s", strerror(errno)));
    if (child == 0) {
        char **command = read_list(ARGUMENTS_FILE);

        for (int number = 0; number < STREAMS; number++)
            dup2(command_ends[number], number);
        if (command[0])
            execvp(command[0], command);
        perror("cannot run the command in the emulated machine");
        _exit(ERROR_HOST);
    }
    for (int number = 0; number < STREAMS; number++)
        close(command_ends[number]);
    return child;
}

/* Says whether the stream goes on. */
static bool relay_stream(enum frame_kind kind, int fd)
{
    AUTO_FREE char *text = NULL;
    size_t used = 0;
    ssize_t length;

    do {
        text = or_exit(realloc(text, used + READ_BYTES));
        length = read(fd, text + used, READ_BYTES);
        if (length <= 0)
            return false;
        used += (size_t)length;
    } while (kind == FRAME_RECORDS && text[used - 1] != '\n');
    send_frame(kind, text, used, NULL, 0);
    return true;
}

static void relay(pid_t child, struct pollfd streams[STREAMS])
{
    uint64_t beat_ns = now_ns();

    for (int still_open = STREAMS - 1; still_open;) {
        poll(streams, STREAMS, 1000);
        if (now_ns() - beat_ns >= SECOND_NS) {
            send_frame(FRAME_ALIVE, NULL, 0, NULL, 0);
            beat_ns = now_ns();
        }
        if (streams[0].revents) {
            kill(child, SIGINT);
            streams[0].fd = -1;
        }
        for (enum frame_kind kind = FRAME_STDOUT; kind <= FRAME_RECORDS; kind++) {
            if (streams[kind].revents && !relay_stream(kind, streams[kind].fd)) {
                streams[kind].fd = -1;
                still_open--;
            }
        }
    }
}

static void send_files(void)
{
    glob_t files = {0};

    glob(OUTPUT_FOLDER "/*", 0, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *name = strrchr(files.gl_pathv[i], '/') + 1;
        size_t bytes;
        AUTO_FREE char *contents = read_file(files.gl_pathv[i], &bytes);

        send_frame(FRAME_FILE, name, strlen(name) + 1, contents, bytes);
    }
    globfree(&files);
}

void emulator_become_init(const char *program_name)
{
    struct pollfd streams[STREAMS];
    struct error error;
    int status = 0;

    if (getpid() != 1 || strcmp(program_name, INIT_PATH) != 0)
        return;
    if (ioperm(CHANNEL_PORT, 1, 1) < 0) {
        perror(errno == EPERM ? "spinvisor needs port I/O, which lockdown forbids"
                              : "spinvisor needs CONFIG_X86_IOPL_IOPERM");
        exit(ERROR_BROKE); /* the kernel panics, and the other side shows the console */
    }
    outsb(CHANNEL_PORT, CHANNEL_GREETING, strlen(CHANNEL_GREETING));
    send_warnings();
    prepare_system();
    set_sched_features(variable(FEATURES_VARIABLE));
    offer_cpu_groups();
    if (!modules_load_kvm(variable(OPTIONS_VARIABLE), !strcmp(variable(EMULATOR_VARIABLE), "bochs"),
                          &error))
        finish(FRAME_FAILED, (int)error.kind, error.text);

    pid_t child = start_command(streams);

    setpriority(PRIO_PROCESS, 0, PRIO_MIN); /* or spinning vCPUs would starve the signs of life */
    relay(child, streams);
    if (waitpid(child, &status, 0) < 0)
        finish(FRAME_FAILED, ERROR_BROKE, "the command's exit status was lost");
    send_files();
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGILL)
        finish(FRAME_FAILED, ERROR_HOST,
               "this program was built for a newer CPU than the emulator's");
    if (WIFSIGNALED(status))
        finish(FRAME_FAILED, ERROR_BROKE,
               formatted("the command ended on a signal: %s", strsignal(WTERMSIG(status))));
    finish(FRAME_EXIT, WEXITSTATUS(status), "");
}
