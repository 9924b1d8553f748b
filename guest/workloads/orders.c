/*
 * Nested locks over skewed keys, modelled on the Dell DVD Store's locking. An operation is one
 * order in a shop, and each vCPU is a clerk. The clerk locks a customer, then two items in index
 * order, and moves goods and money. The clerk then tries the lock of the till (the cash register),
 * to pay in its takings. If the trylock fails, the takings wait for a later order. The customer and
 * the items are unlocked in the order in which they were locked.
 */
#include "guest/workload.h"

enum { CUSTOMERS = 8, ITEMS = 8, FIRST_ITEM = CUSTOMERS, TILL = FIRST_ITEM + ITEMS };
/*
 * These index each lock's data. Both are changes since the start. So the goods sum to 0 over all
 * locks, and so does the money once the clerks' unbanked takings are added.
 */
enum { GOODS, MONEY };
enum { MAX_QUANTITY = 4, MAX_PRICE = 2 * TILL };

struct clerk {
    _Alignas(CACHE_LINE) uint64_t takings; /* the money received since the start */
    uint64_t banked;                       /* the part of `takings` that is in the till */
    uint64_t banking;                      /* what `banked` is about to become */
};

static size_t orders_bytes(uint32_t vcpus)
{
    return vcpus * sizeof(struct clerk);
}

/*
 * Returns the smaller of two random numbers. Of 8 keys, the first is 15 times as likely as the
 * last.
 */
static uint32_t skewed_below(struct worker *worker, uint32_t bound)
{
    uint32_t one = random_below(&worker->random, bound);
    uint32_t other = random_below(&worker->random, bound);

    return one < other ? one : other;
}

static void bank(struct worker *worker, struct clerk *clerk)
{
    struct guarded *till = try_acquire(worker, TILL);

    if (!till)
        return;
    shared_store(&clerk->banking, clerk->takings);
    shared_store(&till->data[MONEY], till->data[MONEY] + clerk->takings - clerk->banked);
    shared_store(&clerk->banked, clerk->takings);
    release(worker, TILL);
}

static void orders_step(struct worker *worker)
{
    struct clerk *clerk = (struct clerk *)worker->arena.data + worker->cpu.id;
    uint32_t who = skewed_below(worker, CUSTOMERS);
    uint32_t first = FIRST_ITEM + skewed_below(worker, ITEMS - 1);
    uint32_t second = first + 1 + skewed_below(worker, TILL - first - 1);
    uint64_t quantity = 1 + random_below(&worker->random, MAX_QUANTITY);
    uint64_t cost = quantity * (first + second);

    uint64_t *customer = acquire(worker, who)->data;
    uint64_t *one = acquire(worker, first)->data;
    uint64_t *other = acquire(worker, second)->data;
    uint64_t stock[2] = {one[GOODS], other[GOODS]}, balance = customer[MONEY];

    do_work(worker->job->hold_count);
    one[GOODS] = stock[0] - quantity;
    other[GOODS] = stock[1] - quantity;
    customer[GOODS] += 2 * quantity;
    customer[MONEY] = balance - cost;
    clerk->takings += cost;
    bank(worker, clerk);
    release(worker, who);
    release(worker, first);
    release(worker, second);
    do_work(worker->job->think_count);
}

static uint64_t orders_check(const struct audit *audit)
{
    const struct clerk *clerks = audit->data;
    uint64_t goods = 0, money = 0, in_transit = audit->cut_short * MAX_QUANTITY * MAX_PRICE;

    for (uint32_t lock = 0; lock <= TILL; lock++) {
        goods += audit->locks[lock].data[GOODS];
        money += audit->locks[lock].data[MONEY];
    }
    for (uint32_t id = 0; id < audit->vcpus; id++) {
        money += clerks[id].takings - clerks[id].banked;
        in_transit += audit->cut_short ? clerks[id].banking - clerks[id].banked : 0;
    }
    return audit_excess(goods, 0, audit->cut_short * 2 * MAX_QUANTITY) +
           audit_excess(money, 0, in_transit);
}

const struct workload workload_orders = {
    .name = "orders",
    .summary = "nested locks, trylock and skewed keys, modelled on the Dell DVD Store",
    .invariant = "stock and money are conserved",
    .lock_count = TILL + 1,
    .bytes = orders_bytes,
    .step = orders_step,
    .check = orders_check,
};
WORKLOAD_REGISTER(workload_orders);
