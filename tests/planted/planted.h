/* Faults that only the tests' builds contain. */
#pragma once

/* A yield to one of these ids makes the tests' host sleep instead. See host.c. */
enum { PLANT_HOLDER = 0xfff0, PLANT_WAITER, PLANT_UNLOCKER };

/* Acquisitions between planted naps. */
enum { PLANT_EVERY = 16 };

/* What the workload planted-fault does, by its seed. */
enum planted_fault {
    PLANT_NOTHING,
    PLANT_BAD_OPCODE, /* the default seed */
    PLANT_NULL_STORE,
    PLANT_BAD_PORT,
    PLANT_WILD_ASSERTION, /* its text is far outside guest memory */
    PLANT_ASSERTION,
};

/* What befalls vCPU 1 in the workload planted-shootdown, by its seed. */
enum planted_ipi_fault { PLANT_DEAF_LAPIC = 1, PLANT_NO_FLUSH, PLANT_EXTRA_IPI };
