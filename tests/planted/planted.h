/* Faults that only the tests' builds contain. */
#pragma once

/* A yield to one of these ids makes the tests' host sleep instead. See host.c. */
enum { PLANT_HOLDER = 0xfff0, PLANT_WAITER, PLANT_UNLOCKER };

/* Acquisitions between planted naps. */
enum { PLANT_EVERY = 16 };
