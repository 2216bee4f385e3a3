/* How a test drives a peer: one command a line on stdin, one event a line on stdout.
 *
 * An event is "TIME NAME key=value ...". TIME counts milliseconds of samples received, so that a
 * busy machine does not distort it. Every command is answered by the event OK or ERROR.
 */
#pragma once

#include <stdbool.h>

struct command {
    int count;
    char *word[12];
};

/* Samples per timeslot received so far. */
extern unsigned long long sample_clock;

void event(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Whether this is the command `name` with that many arguments. */
bool command_is(const struct command *command, const char *name, int arguments);

/* Reads stdin once and obeys each complete line. Returns false at the end of input. */
bool read_commands(bool (*obey)(const struct command *));

/* A decimal or 0x number. Ends the program if the text is anything else or out of range. */
int number(const char *text, int min, int max);
