/* The model's clock: it runs whichever pCPU has the next event. */
#include "harness/model/model.h"
#include "harness/model/stack.h"

#include <string.h>

struct model model;

/* A tournament: each inner entry is the earlier of the two below it, as time << 8 | pCPU. */
static uint64_t events[2 * MODEL_PCPUS];

void pcpu_changed(const struct pcpu *pcpu)
{
    size_t index = (size_t)(pcpu - model.pcpus);
    size_t at = MODEL_PCPUS + index;

    events[at] = earlier(pcpu->until, pcpu->timer_at) << 8 | index;
    for (; at > 1; at /= 2)
        events[at / 2] = earlier(events[at], events[at ^ 1]);
}

uint64_t jittered(uint64_t ns)
{
    return ns * (900 + random_below(&model.random, 201)) / 1000;
}

void await_pcpu(void)
{
    model.self->spin.has_only_read = false;
    model.self->spin.spun = 0;
    switch_stack(&model.self->stack, model.stack);
}

void spend(uint64_t ns)
{
    model.self->pcpu->until = model.now + model.self->debt + ns;
    model.self->debt = 0;
    await_pcpu();
}

void events_begin(uint32_t pcpus)
{
    memset(events, 0xff, sizeof events);
    for (uint32_t i = 0; i < pcpus; i++)
        scheduler_start(&model.pcpus[i]);
}

void events_run_until(uint64_t end)
{
    while (events[1] >> 8 < end && !model.session->aborted) {
        struct pcpu *pcpu = &model.pcpus[events[1] & 0xff];

        model.now = events[1] >> 8;
        if (pcpu->timer_at <= model.now) {
            scheduler_on_timer(pcpu);
        } else {
            spin_interrupt(pcpu);
            model.self = pcpu->current;
            do
                switch_stack(&model.stack, model.self->stack);
            while (model.self->spin.has_relaxed && spin_after_relax(model.self));
        }
        pcpu_changed(pcpu);
    }
    model.now = end;
    model.self = NULL;
}
