/* Watches a running emulator: passes its frames on, and ends it if its kernel breaks or hangs. */
#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"
#include "harness/emulate/blame.h"
#include "harness/emulate/channel.h"
#include "harness/emulate/launch.h"

#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum { READ_BYTES = 1 << 16, CONSOLE_BYTES = 1 << 14, CONSOLE_LINES = 60 };

/* How long the machine may give no sign of life, its boot included. */
enum { QEMU_LIMIT_SECONDS = 60, BOCHS_LIMIT_SECONDS = 300 };

struct watch {
    const struct emulation *emulation;
    struct launch launch;
    char *unread; /* of the emulator's output */
    size_t unread_bytes;
    char console[CONSOLE_BYTES + 1]; /* its latest text */

    uint64_t limit_seconds;
    uint64_t begin_ns, deadline_ns;
    uint64_t looked_ns;  /* when this process last looked at it */
    uint64_t starved_ns; /* the emulator's wait for a CPU that the deadlines have allowed for */
    uint64_t quiet_seconds;
    bool was_suspended; /* this process, and perhaps the emulator with it */
    bool has_booted, has_panicked, is_interrupted, is_over;

    bool has_failed, shows_console;
    struct error error;
};

/* Ends the watch. The first failure is the one that is reported. */
static void conclude(struct watch *watch, enum error_kind kind, bool shows_console, const char *why)
{
    watch->is_over = true;
    if (watch->has_failed)
        return;
    watch->has_failed = true;
    watch->shows_console = shows_console;
    error_set(&watch->error, kind, "%s", why);
}

static void allow_seconds(struct watch *watch, uint64_t seconds)
{
    watch->deadline_ns = now_ns() + seconds * SECOND_NS;
}

/* A line on the console has the first process send SIGINT, so a run keeps its partial record. */
static void interrupt_command(struct watch *watch)
{
    if (watch->is_interrupted)
        return;
    watch->is_interrupted = true;
    allow_seconds(watch, watch->limit_seconds / 6 + 1);
    if (!watch->has_booted || write(watch->launch.console_fd, "\n", 1) < 0)
        conclude(watch, ERROR_BROKE, false, "interrupted");
}

static void deliver(struct watch *watch, enum frame_kind kind, const char *payload, size_t bytes)
{
    const struct emulation *emulation = watch->emulation;
    size_t name_bytes = strlen(payload) + 1;
    bool ok = true;
    struct error cause;

    if (kind == FRAME_RECORDS && emulation->take_records)
        ok = emulation->take_records(emulation->context, payload, &cause);
    if (kind == FRAME_FILE && emulation->take_file && name_bytes <= bytes)
        ok = emulation->take_file(emulation->context, payload, payload + name_bytes,
                                  bytes - name_bytes, &cause);
    if (ok || watch->has_failed)
        return;
    watch->has_failed = true;
    watch->error = cause;
    interrupt_command(watch);
}

/* The payload has a zero byte after it. */
static void take_frame(struct watch *watch, enum frame_kind kind, const char *payload, size_t bytes)
{
    FILE *stream = kind == FRAME_STDOUT ? stdout : stderr;
    enum error_kind status = (uint8_t)payload[0];

    watch->quiet_seconds = kind == FRAME_ALIVE ? watch->quiet_seconds + 1 : 0;
    switch (kind) {
    case FRAME_ALIVE:
        if (watch->quiet_seconds > watch->emulation->quiet_seconds)
            conclude(watch, ERROR_BROKE, true, "the command hung in the emulated kernel");
        break;
    case FRAME_STDOUT:
    case FRAME_STDERR:
        fwrite(payload, 1, bytes, stream);
        fflush(stream);
        break;
    case FRAME_RECORDS:
    case FRAME_FILE:
        deliver(watch, kind, payload, bytes);
        break;
    case FRAME_EXIT:
        if (status)
            conclude(watch, status, false, "");
        watch->is_over = true;
        break;
    case FRAME_FAILED:
        conclude(watch, status, status != ERROR_USAGE, bytes ? payload + 1 : "");
        break;
    }
}

static void consume(struct watch *watch, size_t bytes)
{
    watch->unread_bytes -= bytes;
    memmove(watch->unread, watch->unread + bytes, watch->unread_bytes);
}

static bool has_said(const struct watch *watch, const char *text)
{
    return watch->unread && memmem(watch->unread, watch->unread_bytes, text, strlen(text));
}

static void find_greeting(struct watch *watch)
{
    size_t length = strlen(CHANNEL_GREETING);
    const char *greeting = memmem(watch->unread, watch->unread_bytes, CHANNEL_GREETING, length);

    if (!greeting)
        return;
    consume(watch, (size_t)(greeting - watch->unread) + length);
    launch_remove_folder(&watch->launch);
    watch->has_booted = true;
}

static void take_frames(struct watch *watch)
{
    struct frame_header header;

    while (!watch->is_over && watch->unread_bytes >= sizeof header) {
        memcpy(&header, watch->unread, sizeof header);
        if (header.kind > FRAME_FAILED || header.bytes > MAX_FRAME_BYTES) {
            conclude(watch, ERROR_HOST, true, "the emulator broke into the command's output");
            return;
        }
        if (watch->unread_bytes < sizeof header + header.bytes)
            return;

        AUTO_FREE char *payload = allocate(header.bytes + 1, 1);

        memcpy(payload, watch->unread + sizeof header, header.bytes);
        consume(watch, sizeof header + header.bytes);
        take_frame(watch, header.kind, payload, header.bytes);
    }
}

static void explain_end(struct watch *watch)
{
    enum { SHOWN_BYTES = 900 };
    char text[SHOWN_BYTES + 1] = "";
    int status = launch_stop(&watch->launch);
    off_t size = lseek(watch->launch.complaints_fd, 0, SEEK_END);
    off_t from = size > SHOWN_BYTES ? size - SHOWN_BYTES : 0;
    ssize_t length = pread(watch->launch.complaints_fd, text, SHOWN_BYTES, from);
    struct error why;

    if (length > 0 && text[length - 1] == '\n')
        text[length - 1] = '\0';
    for (char *newline = text; (newline = strchr(newline, '\n'));)
        *newline = ' ';
    if (watch->has_booted || has_said(watch, HANDOVER))
        why = blame_emulators_end(status, text, watch->has_booted);
    else
        why = blame_scripts_end(status, text);
    conclude(watch, why.kind, why.kind == ERROR_BROKE, why.text);
}

static void read_output(struct watch *watch)
{
    watch->unread = or_exit(realloc(watch->unread, watch->unread_bytes + READ_BYTES));

    ssize_t length = read(watch->launch.output_fd, watch->unread + watch->unread_bytes, READ_BYTES);

    if (length <= 0) {
        explain_end(watch);
        return;
    }
    watch->unread_bytes += (size_t)length;
    if (!watch->has_booted)
        find_greeting(watch);
    if (!watch->has_booted)
        return;
    take_frames(watch);
    if (!watch->is_interrupted && !watch->has_panicked)
        allow_seconds(watch, watch->limit_seconds);
}

/* The kernel is told to panic at any oops, warning or lock-up, so two phrases show them all. */
static bool has_panic(const char *console)
{
    return strstr(console, "Kernel panic") || strstr(console, "PANIC: early exception");
}

static bool read_console(struct watch *watch)
{
    char text[CONSOLE_BYTES / 4];
    ssize_t length = read(watch->launch.console_fd, text, sizeof text);
    size_t used = strlen(watch->console);

    if (used + sizeof text > CONSOLE_BYTES) {
        used -= sizeof text;
        memmove(watch->console, watch->console + sizeof text, used);
    }
    for (ssize_t i = 0; i < length; i++)
        if (text[i] && text[i] != '\r')
            watch->console[used++] = text[i];
    watch->console[used] = '\0';
    if (!watch->has_panicked && has_panic(watch->console)) {
        watch->has_panicked = true;
        allow_seconds(watch, 1); /* for the rest of its message */
    }
    return length > 0;
}

static void give_up(struct watch *watch)
{
    static const char *const symptoms[] = {"WARNING:", "BUG:", "Oops", "Kernel panic", "PANIC:"};

    for (size_t i = 0; watch->has_panicked && i < COUNT_OF(symptoms); i++) {
        const char *line = strstr(watch->console, symptoms[i]);

        if (!line)
            continue;

        AUTO_FREE char *why = formatted("the kernel broke: %.*s", (int)strcspn(line, "\n"), line);

        conclude(watch, ERROR_BROKE, true, why);
    }
    if (watch->is_interrupted)
        conclude(watch, ERROR_BROKE, false, "interrupted");

    AUTO_FREE char *why =
        formatted("the kernel %s %" PRIu64 " s; SPINVISOR_EMULATOR_SECONDS allows a slow one more",
                  watch->has_booted ? "hung, with no sign of life for" : "did not boot within",
                  watch->limit_seconds);

    conclude(watch, ERROR_BROKE, true, why);
}

/* The time that the emulator has spent waiting for a CPU is not the kernel's to answer for. */
static void meet_deadline(struct watch *watch)
{
    uint64_t allowed_ns = watch->starved_ns;

    watch->starved_ns = later(allowed_ns, launch_starved_ns(&watch->launch));

    uint64_t owed_ns = earlier(watch->starved_ns - allowed_ns, watch->limit_seconds * SECOND_NS);

    if (owed_ns < SECOND_NS || watch->has_panicked || watch->is_interrupted)
        give_up(watch);
    else
        watch->deadline_ns = now_ns() + owed_ns;
}

/* Nor is the time for which this process was stopped or frozen. */
static void allow_for_suspension(struct watch *watch)
{
    uint64_t away_ns = now_ns() - watch->looked_ns;

    watch->looked_ns += away_ns;
    launch_heed_signals(&watch->launch);
    if (away_ns < SECOND_NS)
        return;
    watch->was_suspended = true;
    watch->deadline_ns += away_ns;
}

static void watch_once(struct watch *watch)
{
    enum { OUTPUT, CONSOLE, INTERRUPT, SOURCES, LOOK_EVERY_MS = 200 };
    struct pollfd sources[SOURCES] = {
        [OUTPUT] = {watch->launch.output_fd, POLLIN, 0},
        [CONSOLE] = {watch->launch.console_fd, POLLIN, 0},
        [INTERRUPT] = {watch->is_interrupted ? -1 : watch->emulation->interrupt_fd, POLLIN, 0},
    };

    poll(sources, SOURCES, LOOK_EVERY_MS);
    allow_for_suspension(watch);
    if (sources[CONSOLE].revents)
        read_console(watch);
    if (sources[OUTPUT].revents)
        read_output(watch);
    if (sources[INTERRUPT].revents)
        interrupt_command(watch);
    if (!watch->is_over && now_ns() > watch->deadline_ns)
        meet_deadline(watch);
}

/* A failure that looked like the kernel's may have a cause that is not. */
static void reconsider(struct watch *watch)
{
    bool was_suspended = watch->was_suspended || watch->launch.was_stopped;
    const char *excuse = blame_excuse(watch->console, was_suspended);

    if (!excuse && !watch->has_booted && emulator_is_bochs(watch->emulation->emulator))
        excuse = blame_bochs_boot(watch->console);
    if (!excuse && watch->launch.was_stopped && !watch->has_panicked)
        excuse = "a signal stopped the emulator, so it ran out of time; try again";
    /* QEMU's firmware names itself in the output, and under Bochs the boot loader on the console.
     */
    if (!excuse && !watch->has_booted && !*watch->console && !has_said(watch, "SeaBIOS"))
        error_set(&watch->error, ERROR_HOST,
                  "the emulator never started its machine, so no kernel has run");
    else if (excuse)
        error_set(&watch->error, ERROR_HOST, "%s", excuse);
}

/* QEMU's clock runs on while QEMU waits for a CPU, so the time limits inside it can pass too. */
static void excuse_starvation(struct watch *watch)
{
    uint64_t elapsed_ns = now_ns() - watch->begin_ns;
    bool is_starved = launch_starved_ns(&watch->launch) > elapsed_ns / 10 * 9;

    if (is_starved && watch->error.kind == ERROR_BROKE && !watch->is_interrupted)
        error_set(
            &watch->error, ERROR_HOST,
            "it failed, but the emulator got under a tenth of a CPU; try on a quieter machine");
}

static void print_console(char *text, FILE *out)
{
    size_t lines = 0;

    for (const char *at = text; *at; at++)
        lines += *at == '\n';
    fputs(*text ? "The console's last lines:\n" : "The console is empty.\n", out);
    for (const char *line; (line = strsep(&text, "\n"));) {
        if (lines-- > CONSOLE_LINES || !*line)
            continue;
        fputs("  ", out);
        put_plain(out, line);
        fputc('\n', out);
    }
}

bool emulator_run(const struct emulation *emulation, FILE *console, struct error *error)
{
    AUTO_FREE struct watch *watch = allocate(1, sizeof *watch);
    const char *limit = getenv("SPINVISOR_EMULATOR_SECONDS");
    bool is_qemu = emulation->emulator == EMULATOR_AMD;

    watch->emulation = emulation;
    watch->limit_seconds = is_qemu ? QEMU_LIMIT_SECONDS : BOCHS_LIMIT_SECONDS;
    if (limit && !parse_count(limit, 1, UINT32_MAX, &watch->limit_seconds, error))
        return FAIL_IN(error, "SPINVISOR_EMULATOR_SECONDS");
    allow_seconds(watch, watch->limit_seconds);
    watch->has_failed = !launch_start(&watch->launch, emulation, &watch->error);
    watch->begin_ns = watch->looked_ns = now_ns();
    watch->is_over = watch->has_failed;
    while (!watch->is_over)
        watch_once(watch);
    if (watch->shows_console) {
        while (read_console(watch) && now_ns() < watch->looked_ns + SECOND_NS)
            continue;
        reconsider(watch);
        print_console(watch->console, console);
    }
    if (is_qemu && watch->has_failed)
        excuse_starvation(watch);
    launch_close(&watch->launch);
    free(watch->unread);
    *error = watch->error;
    return !watch->has_failed;
}
