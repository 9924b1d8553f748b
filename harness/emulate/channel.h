/*
 * How the emulated machine talks to this one. Its first process writes frames to port 0xe9, which
 * both emulators copy to their standard output. That needs no driver, and has no baud rate.
 */
#pragma once

#include <stdint.h>

enum { CHANNEL_PORT = 0xe9, MAX_FRAME_BYTES = 256 << 20 };

/* Comes before a message of the script's own, with which it exits 2 or 77. */
#define REFUSAL "spinvisor refuses: "

/* The script's last words, before it becomes the emulator. */
#define HANDOVER "spinvisor starts the emulator\n"

/* Comes before the first frame, and after whatever the emulator itself has printed. */
#define CHANNEL_GREETING "\nspinvisor's channel is open\n"

enum frame_kind {
    FRAME_ALIVE,   /* once in each second of the emulated clock */
    FRAME_STDOUT,  /* these three have the number of their descriptor */
    FRAME_STDERR,  /* ... */
    FRAME_RECORDS, /* whole lines */
    FRAME_FILE,    /* one of OUTPUT_FOLDER: its name, a zero byte, and its contents */
    FRAME_EXIT,    /* a byte: the command's exit status */
    FRAME_FAILED,  /* a byte, the exit status, and then why the command did not run or end */
};

struct frame_header {
    uint32_t kind;
    uint32_t bytes;
};

/* Each of these files is a list of strings, each with its zero byte. */
#define ARGUMENTS_FILE "/job/arguments"
#define ENVIRONMENT_FILE "/job/environment"
#define WARNINGS_FILE "/job/warnings" /* from the script, if it has any */
#define LOADED_FILE "/job/loaded"     /* names the image, and each module that has been loaded */

#define CHECKSUM_FILE "/job/checksum" /* of the image and the modules, as text */

/* The first process. No other machine has this file. */
#define INIT_PATH "/spinvisor-init"

/* In the command's environment. */
#define EMULATOR_VARIABLE "SPINVISOR_EMULATOR"       /* qemu or bochs */
#define CPU_MODEL_VARIABLE "SPINVISOR_CPU_MODEL"     /* as that emulator names it */
#define OPTIONS_VARIABLE "SPINVISOR_KVM_OPTIONS"     /* NAME=VALUE NAME=VALUE */
#define FEATURES_VARIABLE "SPINVISOR_SCHED_FEATURES" /* NAME NAME */
#define TERMINALS_VARIABLE "SPINVISOR_TERMINALS"   /* which of the streams 1 and 2 are terminals */
#define ONE_STREAM_VARIABLE "SPINVISOR_ONE_STREAM" /* "yes" or empty */
#define HOST_NAME_VARIABLE "SPINVISOR_HOST_NAME"
#define BOOT_ID_VARIABLE "SPINVISOR_BOOT_ID" /* two emulated kernels could draw the same */

#define OUTPUT_FOLDER "/out"
#define RECORDS_PATH "/proc/self/fd/3"
