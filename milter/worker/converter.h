/*
 * Runs the outside programs that turn documents into text, for a process in the sandbox, which can
 * start none itself. It forks a launcher beforehand. The launcher parses nothing, runs only the
 * programs of its table, found by PATH, each in a sandbox of its own, and ends when the process
 * does.
 */
#ifndef WORKER_CONVERTER_H
#define WORKER_CONVERTER_H

#include "document/document.h"

/* Call it once, before sandbox_enter and before any thread. If it fails, no program is found. */
void converter_start(void);
/* The same, with another limit on a program's time. */
void converter_start_timed(uint32_t seconds);

/* A ConverterRun, for one thread at a time. */
ConverterStatus converter_run(Converter converter, GBytes *file, GBytes **text);

/* A line that changes when a program is installed, replaced or removed. The caller frees it. */
char *converter_programs(void);

#endif
