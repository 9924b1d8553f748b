/* Runs boots side by side. Each has a child process, which sends its records down a pipe. */
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/against.h"
#include "harness/host/cpus.h"
#include "harness/sweep/side.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_AT_ONCE = 8 };

struct child {
    const struct boot_plan *plan; /* NULL if the place is free */
    pid_t pid;
    FILE *records;
};

struct pool {
    struct against *against;
    struct child children[MOST_AT_ONCE];
    struct error *errors; /* one for each child, in memory that it shares */
    size_t running;
    bool has_failed;
    struct error error;
};

/* Bochs's clock counts instructions, so only under QEMU would one emulator disturb another. */
size_t boots_at_once(const struct against *against)
{
    cpu_set_t cpus = cpus_allowed();

    if (!emulator_is_bochs(against->sweep->combinations[0].config.emulate))
        return 1;
    return earlier((size_t)CPU_COUNT(&cpus), MOST_AT_ONCE);
}

static bool boot(const struct against *against, const struct boot_plan *plan, int records_fd,
                 struct error *error)
{
    const struct side *side = plan->side;
    struct arguments arguments = side->arguments;
    struct short_text pipe_path = short_text("/proc/self/fd/%d", records_fd);
    struct short_text suffix = short_text("-%c%" PRIu64, side->letter, plan->round + 1);
    const char *trace = against->sweep->trace;
    AUTO_FREE char *own_trace = trace ? path_with_suffix(trace, suffix.text) : NULL;
    struct host_needs needs = sweep_needs(&side->sweep);

    arguments.settings.text[FLAG_OUTPUT] = pipe_path.text;
    arguments.settings.text[FLAG_TRACE] = own_trace;
    arguments.settings.text[FLAG_DRY_RUN] = plan->is_dry_run ? "" : NULL;
    arguments.is_side = true;
    side_hand_over(side->letter, plan->wanted,
                   against->is_calibrated ? &against->calibration : NULL);
    return emulate_command(&arguments, &side->sweep.combinations[0].config, &needs, stderr, error);
}

/* The first failure is the one that is reported. The other boots keep their partial records. */
static void stop_all(struct pool *pool, const struct error *why)
{
    if (pool->has_failed)
        return;
    pool->has_failed = true;
    pool->error = *why;
    for (size_t i = 0; i < MOST_AT_ONCE; i++)
        if (pool->children[i].plan)
            kill(pool->children[i].pid, SIGTERM);
}

static bool start_child(struct pool *pool, const struct boot_plan *plan, struct error *error)
{
    size_t place = 0;
    int ends[2];

    while (pool->children[place].pid)
        place++;
    if (pipe2(ends, O_CLOEXEC) < 0)
        return FAIL_CALL(error, "creating a pipe", errno);
    pool->errors[place] = (struct error){.kind = ERROR_HOST, .text = "its process was killed"};
    fflush(NULL);

    pid_t pid = fork();
    int cause = errno;

    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        _exit(!boot(pool->against, plan, ends[1], &pool->errors[place]));
    }
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return FAIL_CALL(error, "starting a process", cause);
    }
    pool->children[place] = (struct child){plan, pid, or_exit(fdopen(ends[0], "r"))};
    setvbuf(pool->children[place].records, NULL, _IONBF, 0); /* or poll would miss what it holds */
    pool->running++;
    return true;
}

static bool take_record(struct against *against, const struct boot_plan *plan, const char *line,
                        struct error *error)
{
    struct side *side = plan->side;
    json_auto_t *record = json_loads(line, 0, NULL);
    const char *build = text_at(record, "host.kvm_build");

    if (!json_is_object(json_at(record, "against")))
        return FAIL(error, ERROR_HOST, "side %c sent a broken record", side->letter);
    if (!plan->is_dry_run && !writer_append_lines(&against->writer, line, error))
        return false;
    if (builds_differ(build, side->build.text))
        return FAIL(error, ERROR_HOST,
                    "the kernel or the modules of side %c changed during the sweep", side->letter);
    side->build = short_text("%s", build);
    if (plan->is_dry_run) {
        AUTO_FREE char *identity = sweep_identity(record);

        json_put(side->plans, identity, json_incref(record));
        return true;
    }
    side_count_run(against, side, record, record);
    if (against->progress.runs_done < against->progress.runs)
        progress_advance(&against->progress,
                         against->progress.planned_seconds / (double)against->progress.runs);
    return true;
}

static void end_child(struct pool *pool, size_t place)
{
    struct child *child = &pool->children[place];
    struct error *error = &pool->errors[place];
    char letter = child->plan->side->letter;
    int status = -1;

    fclose(child->records);
    waitpid(child->pid, &status, 0);
    *child = (struct child){0};
    pool->running--;
    if (!*error->text) /* the emulated command has had its say */
        error_set(error, error->kind, "its sweep failed");
    error_prefix(error, "side %c", letter);
    if (status)
        stop_all(pool, error);
}

static void hear_child(struct pool *pool, size_t place)
{
    struct child *child = &pool->children[place];
    AUTO_FREE char *line = NULL;
    size_t room = 0;
    struct error error;

    if (getline(&line, &room, child->records) < 0)
        end_child(pool, place);
    else if (!take_record(pool->against, child->plan, line, &error))
        stop_all(pool, &error);
}

static void wait_once(struct pool *pool)
{
    struct pollfd sources[MOST_AT_ONCE + 1];

    for (size_t i = 0; i < MOST_AT_ONCE; i++)
        sources[i] = (struct pollfd){
            pool->children[i].plan ? fileno(pool->children[i].records) : -1, POLLIN, 0};
    sources[MOST_AT_ONCE] =
        (struct pollfd){pool->has_failed ? -1 : pool->against->interrupt_fd, POLLIN, 0};
    poll(sources, COUNT_OF(sources), -1);
    if (sources[MOST_AT_ONCE].revents)
        stop_all(pool, &(struct error){.kind = ERROR_BROKE, .text = "interrupted"});
    for (size_t i = 0; i < MOST_AT_ONCE; i++)
        if (sources[i].revents)
            hear_child(pool, i);
}

bool boots_run(struct against *against, const struct boot_plan *plans, size_t count,
               struct error *error)
{
    size_t bytes = MOST_AT_ONCE * sizeof(struct error);
    struct pool pool = {against, .errors = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                                                MAP_SHARED | MAP_ANONYMOUS, -1, 0)};
    size_t at_once = boots_at_once(against);

    if (pool.errors == MAP_FAILED)
        return FAIL_CALL(error, "mapping memory", errno);
    for (size_t next = 0; pool.running || (next < count && !pool.has_failed);) {
        if (next == count || pool.has_failed || pool.running == at_once)
            wait_once(&pool);
        else if (!start_child(&pool, &plans[next++], error))
            stop_all(&pool, error);
    }
    munmap(pool.errors, bytes);
    *error = pool.error;
    return !pool.has_failed;
}
