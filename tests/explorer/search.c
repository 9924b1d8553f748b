#include "tests/explorer/search.h"

#include "tests/explorer/machine.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_STEPS = 20000, SEEN_SLOTS = 1 << 22, SEEN_PROBES = 8 };

struct step {
    struct move move;
    uint8_t index;
    uint8_t next; /* the next affordable move to try here, or 0 */
};

struct path {
    struct step steps[MAX_STEPS];
    size_t length, replayed;
    unsigned preemptions, oddities; /* still to spend */
    uint64_t random;
};

static struct path path;

/* A state's hash, with the budgets that were left on reaching it in the low byte. */
static uint64_t *seen;

static bool was_explored(void)
{
    uint64_t hash = sim_hash() & ~UINT64_C(0xff), *slot = NULL;

    for (size_t probe = 0; probe < SEEN_PROBES; probe++) {
        slot = &seen[((hash >> 8) + probe) % SEEN_SLOTS];
        if (!*slot || (*slot & ~UINT64_C(0xff)) == hash)
            break;
    }
    if ((*slot & ~UINT64_C(0xff)) == hash && (*slot >> 4 & 15) >= path.preemptions &&
        (*slot & 15) >= path.oddities)
        return true;
    *slot = hash | path.preemptions << 4 | path.oddities;
    return false;
}

static bool is_affordable(struct move move)
{
    return move.preempts <= path.preemptions && move.is_odd <= path.oddities;
}

static int take_step(const struct move *moves, int index)
{
    if (path.length + 1 == MAX_STEPS) {
        sim_fail("the run makes no progress");
        return -1;
    }
    path.steps[path.length].index = (uint8_t)index;
    path.steps[path.length++].move = moves[index];
    return index;
}

static int choose_depth_first(void *context, const struct move *moves, int count)
{
    struct step *step = &path.steps[path.length];
    int index = path.length < path.replayed ? step->index : 0;

    (void)context;
    if (path.length >= path.replayed && was_explored())
        return -1;
    step->next = 0;
    for (int next = count - 1; next > index; next--)
        if (is_affordable(moves[next]))
            step->next = (uint8_t)next;
    path.preemptions -= moves[index].preempts;
    path.oddities -= moves[index].is_odd;
    return take_step(moves, index);
}

static void write_schedule(struct finding *finding)
{
    FILE *out = fmemopen(finding->schedule, sizeof finding->schedule - 1, "w");

    for (size_t at = 0, repeats; at < path.length; at += repeats) {
        struct move move = path.steps[at].move;

        for (repeats = 1; at + repeats < path.length; repeats++)
            if (path.steps[at + repeats].move.kind != move.kind ||
                path.steps[at + repeats].move.cpu != move.cpu)
                break;
        fprintf(out, "%s%c%u", at ? "," : "", move.kind, move.cpu);
        if (repeats > 1)
            fprintf(out, "x%zu", repeats);
    }
    fclose(out);
}

struct finding search_all(const struct setup *setup, unsigned preemptions, unsigned oddities)
{
    struct finding finding = {0};

    seen = calloc(SEEN_SLOTS, sizeof *seen);
    path.replayed = 0;
    do {
        path.length = 0;
        path.preemptions = preemptions;
        path.oddities = oddities;
        finding.runs++;
        finding.failure = sim_run(setup, choose_depth_first, NULL, NULL);
        for (path.replayed = path.length; path.replayed && !path.steps[path.replayed - 1].next;)
            path.replayed--;
        if (path.replayed)
            path.steps[path.replayed - 1].index = path.steps[path.replayed - 1].next;
    } while (path.replayed && !finding.failure);
    write_schedule(&finding);
    free(seen);
    return finding;
}

/* Mostly lets a vCPU go on, since bugs need long stretches as well as switches. */
static int choose_randomly(void *context, const struct move *moves, int count)
{
    uint64_t bits = mix(++path.random, 0);
    int index = bits % *(unsigned *)context ? 0 : (int)((bits >> 32) % (unsigned)count);

    if (moves[index].is_odd > path.oddities)
        index = 0;
    path.oddities -= moves[index].is_odd;
    return take_step(moves, index);
}

struct finding search_randomly(const struct setup *setup, uint64_t seed, uint64_t runs)
{
    struct finding finding = {0};

    path.random = seed << 32;
    for (; finding.runs < runs && !finding.failure; finding.runs++) {
        unsigned stretch = 1U << finding.runs % 5;

        path.length = 0;
        path.oddities = 12;
        finding.failure = sim_run(setup, choose_randomly, &stretch, NULL);
    }
    write_schedule(&finding);
    return finding;
}

struct reading {
    const char *rest;
    char kind;
    unsigned long cpu, repeats;
};

static int choose_as_written(void *context, const struct move *moves, int count)
{
    struct reading *reading = context;
    char *end;

    if (!reading->repeats && !*reading->rest)
        return take_step(moves, 0);
    if (!reading->repeats) {
        reading->kind = *reading->rest;
        reading->cpu = strtoul(reading->rest + 1, &end, 10);
        reading->repeats = *end == 'x' ? strtoul(end + 1, &end, 10) : 1;
        reading->rest = end + (*end == ',');
    }
    reading->repeats--;
    for (int i = 0; i < count; i++)
        if ((char)moves[i].kind == reading->kind && moves[i].cpu == reading->cpu)
            return take_step(moves, i);
    sim_fail("the schedule does not fit this lock and case");
    return -1;
}

const char *replay(const struct setup *setup, const char *schedule, FILE *trace)
{
    struct reading reading = {.rest = schedule};

    path.length = 0;
    return sim_run(setup, choose_as_written, &reading, trace);
}
