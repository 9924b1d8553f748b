/* What the host must know to read the exercises' answers. */
#pragma once

/* PROGRAM_TRIAL answers with the cycles that this many turns of work, then of PAUSE, take. */
enum { TRIAL_TURNS = 16 };
