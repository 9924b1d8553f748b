/* Measurements that the command line cannot make. Each prints one line of JSON. */
#include "guest/program.h"
#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/measure/measure.h"
#include "harness/session/internal.h"

#include <ck_spinlock.h>
#include <err.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* A whole process, reported on descriptor 3. One that is interrupted is timed from then. */
static void time_command(long interrupt_after_ms, char **command)
{
    uint64_t begin_ns = now_ns();
    pid_t child = vfork();
    struct rusage usage;
    int status;

    if (child == 0) {
        execvp(command[0], command);
        _exit(127);
    }
    if (interrupt_after_ms) {
        begin_ns += interrupt_after_ms * MS_NS;
        clock_nanosleep(
            CLOCK_MONOTONIC, TIMER_ABSTIME,
            &(struct timespec){(time_t)(begin_ns / SECOND_NS), (long)(begin_ns % SECOND_NS)}, NULL);
        begin_ns = now_ns();
        kill(child, SIGINT);
    }
    wait4(child, &status, 0, &usage);
    dprintf(3, "{\"seconds\":%.6f,\"kib\":%ld}\n", (double)(now_ns() - begin_ns) / 1e9,
            usage.ru_maxrss);
    if (!WIFEXITED(status) || WEXITSTATUS(status) != (interrupt_after_ms != 0))
        errx(1, "%s ended with wait status %#x", command[0], status);
}

static void pin_to_first_cpu(void)
{
    cpu_set_t first = cpus_first(cpus_allowed(), 1);

    sched_setaffinity(0, sizeof first, &first);
}

/* Operations a second of the counter workload on Concurrency Kit's ticket lock, unmeasured. */
static void time_ck(uint64_t hold_count, uint64_t think_count)
{
    static ck_spinlock_ticket_t lock = CK_SPINLOCK_TICKET_INITIALIZER;
    static volatile uint64_t counter;
    uint64_t begin_ns = now_ns();

    pin_to_first_cpu();
    while (counter % 1024 || now_ns() - begin_ns < 300 * MS_NS) {
        ck_spinlock_ticket_lock(&lock);

        uint64_t count = counter;

        do_work(hold_count);
        counter = count + 1;
        ck_spinlock_ticket_unlock(&lock);
        do_work(think_count);
    }
    printf("%.0f\n", (double)counter * 1e9 / (double)(now_ns() - begin_ns));
}

static struct plan plan_on(struct host *host, struct config config)
{
    struct host_needs needs = needs_of(&config);
    struct error error;

    if (!measure_prepare(host, &needs, MS_NS, &error))
        errx(1, "%s", error.text);
    if (!config_bind(&config, host, &error))
        errx(1, "%s", error.text);
    return plan_of(&config, host);
}

/* Nanoseconds for a lock and an unlock, with nothing around them. */
static void time_uncontended(const char *name)
{
    enum { PAIRS = 30000000 };
    static _Alignas(CACHE_LINE) uint8_t lock[LOCK_BYTES], table[LOCK_TABLE_BYTES];
    static struct vcpu_thread vcpu_thread;
    static struct worker worker = {
        .cpu = {.count = 1, .first_state = worker.cpu.state, .table = table},
        .machine = &vcpu_thread};
    struct cpu *cpu = &worker.cpu;
    struct host host;
    struct config config = config_default(1);
    const struct lock_type *type = lock_named(name);

    config.native = true;
    config_set_job(&config, type, config.workload);

    struct job job = plan_on(&host, config).jobs[0];

    memcpy(cpu->tune, job.tune, sizeof cpu->tune);
    cpu->tsc_khz = job.tsc_khz;
    pin_to_first_cpu();

    uint64_t begin_ns = now_ns();

    for (int pair = 0; pair < PAIRS; pair++) {
        type->lock(lock, cpu);
        type->unlock(lock, cpu);
    }
    printf("%.3f\n", (double)(now_ns() - begin_ns) / PAIRS);
}

/* Nanoseconds from one vCPU's kick to the other's, on the vmm path. */
static void time_handoff(void)
{
    extern const struct program relay_thousands;
    struct config config = config_default(2);
    struct host host;
    struct error error;

    config.vcpus = 2;
    config.ring = RING_3;
    config.wake = WAKE_VMM;
    config.exit_reasons = CHOICE_OFF;

    struct plan plan = plan_on(&host, config);

    plan_set_program(&plan, &relay_thousands, 0, MINUTE_NS);

    AUTO_SESSION struct session *session = session_run(&plan, &host, NO_INTERRUPT, &error);

    if (!session || session->result.status != STATUS_OK)
        errx(1, "the relay failed");
    printf("%.0f\n", session->result.seconds * 1e9 / session->result.counts[COUNTER_KICKS]);
}

int main(int argc, char **argv)
{
    if (argc > 3 && !strcmp(argv[1], "time"))
        time_command(strtol(argv[2], NULL, 10), argv + 3);
    else if (argc == 4 && !strcmp(argv[1], "ck"))
        time_ck(strtoull(argv[2], NULL, 10), strtoull(argv[3], NULL, 10));
    else if (argc == 3 && !strcmp(argv[1], "uncontended"))
        time_uncontended(argv[2]);
    else if (argc == 2 && !strcmp(argv[1], "handoff"))
        time_handoff();
    else
        errx(2, "usage: probes time MS COMMAND... | ck HOLD THINK | uncontended LOCK | handoff");
    return 0;
}
