/* Takes one page of guest memory away, and supplies it late. The pager needs no privilege. */
#pragma once

#include "harness/smoke/check.h"
#include "harness/smoke/paging.h"

enum paging_method { BY_USERFAULTFD, BY_TRUNCATING, BY_DROPPING };

struct pager {
    void *page;
    int fd; /* a userfaultfd, or the file that backs the page */
    enum paging_method method;
};

/* A pager that is not open. It is safe to pass to pager_close(). */
#define NO_PAGER ((struct pager){.fd = -1})

/* Skips the check and returns false if no method works on this host. */
bool pager_open(struct pager *pager, struct attempt *attempt, struct page_buffer *buffer);

/*
 * Close the pager before the VM is destroyed. Destroying the VM would wait for a page that is still
 * missing.
 */
void pager_close(struct pager *pager);

/*
 * Call this after a session. If KVM refused the pager's method, it clears the outcome and returns
 * true.
 */
bool pager_wants_another_try(struct attempt *attempt);

/*
 * Takes the page away, and has `vcpu_thread`'s vCPU read it. Returns once the read has faulted or
 * `caller` is stopped.
 */
void pager_withhold(const struct pager *pager, struct attempt *attempt, struct page_reader *reader,
                    const struct vcpu_thread *vcpu_thread, const struct vcpu *caller);
void pager_supply(const struct pager *pager, struct attempt *attempt);
