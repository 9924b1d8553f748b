/* Takes one page of guest memory away, and brings it in late. That needs no privilege. */
#pragma once

#include "harness/smoke/check.h"
#include "harness/smoke/paging.h"

enum paging_way { BY_USERFAULTFD, BY_CUTTING, BY_DROPPING };

struct pager {
    void *page;
    int fd; /* a userfaultfd, or the file that backs the page */
    enum paging_way way;
};

#define NO_PAGER ((struct pager){.fd = -1}) /* may be closed */

/* False, with a skip, if this host has no way. */
bool pager_open(struct pager *pager, struct attempt *attempt, struct page_room *room);

/* Do this before the VM is destroyed, which would wait for a page that is on its way. */
void pager_close(struct pager *pager);

/* After a session: whether KVM refused the way that was used. If so, the outcome is cleared. */
bool pager_wants_another_try(struct attempt *attempt);

/* Takes the page away, has that vCPU read it, and returns once the read has faulted or the asker is
 * stopped. */
void pager_withhold(const struct pager *pager, struct attempt *attempt, struct page_reader *reader,
                    const struct runner *runner, const struct vcpu *asker);
void pager_supply(const struct pager *pager, struct attempt *attempt);
