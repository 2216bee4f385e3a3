/* The far end of a UDP span: its clock, its ABCD bits and the audio in its timeslots.
 *
 * Options:
 *   -l ADDRESS:PORT   listen on and send from here
 *   -g ADDRESS:PORT   the gateway's end
 *   -e                E1 (31 timeslots, A-law) in place of T1 (24, mu-law)
 *
 * Commands:
 *   bits SLOT ABCD        set the signalling bits, A on top: 15 is off-hook, 0 on-hook
 *   pulse SLOT ABCD MS    hold other bits for MS of samples, to the next 10; then the event PULSED
 *   echo SLOT 1|0         send back what arrives
 *   record SLOT FILE|-    write the octets that arrive to FILE
 *   play SLOT FILE|-      send the octets in FILE, ahead of any echo; then the event PLAYED
 *   yellow 1|0            signal yellow alarm
 *   stop, start           cut and restore the span in both directions
 *
 * Events: READY, SPAN_UP, SPAN_DOWN, YELLOW on=, BITS slot= abcd=, BAD_MESSAGE length=.
 * The peer exits at the end of stdin.
 */
#pragma once

#include <stdint.h>

#include "script.h"

#define SPAN_OPTIONS "l:g:e"
#define SPAN_USAGE "-l ADDRESS:PORT -g ADDRESS:PORT [-e]"

enum { SPAN_MAX_SLOTS = 31, SPAN_MAX_SAMPLES = 160 };

/* What a program adds to the span. Timeslots count from 1. */
struct peer {
    void (*receive)(int slot, const uint8_t *octets, int count);
    /* May overwrite the silence, echo or file that is about to be sent. */
    void (*transmit)(int slot, uint8_t *octets, int count);
    bool (*command)(const struct command *command);
    /* Optional: the span has gone into red alarm, or has come out of it. */
    void (*alarm)(bool red);
    /* Optional: called after every message, sent or received. */
    void (*poll)(void);
};

/* Takes one of SPAN_OPTIONS from getopt; returns false for any other. */
bool span_option(int option, char *argument);
bool span_is_alaw(void);
int span_slot(const char *text);
void span_run(const struct peer *peer);
